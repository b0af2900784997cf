import { expect, test } from 'vitest';
import { parseListing } from '../../../../mounts/stores/blob/xml.js';

const page = (inside: string) =>
  `\uFEFF<?xml version="1.0" encoding="utf-8"?><EnumerationResults ServiceEndpoint="https://a/" ContainerName="c">${inside}</EnumerationResults>`;
const parse = (text: string) => parseListing(Buffer.from(text));
const ASKED = '<Prefix>a&lt;Blobs /&gt;</Prefix><MaxResults>8</MaxResults>';

test.each([
  [`${ASKED}<Blobs /><NextMarker />`, [], undefined],
  ['<Blobs></Blobs><NextMarker></NextMarker>', [], undefined],
  [`${ASKED}<Blobs/><NextMarker>on</NextMarker>`, [], 'on'],
  [`${ASKED}<Blobs><BlobPrefix><Name>a/</Name></BlobPrefix></Blobs><NextMarker />`, ['a/'], undefined],
])('a listing of %s has the names %j and the marker %s', async (inside, names, marker) => {
  const listing = await parse(page(inside));
  expect([listing.items.map(({ name }) => name), listing.marker]).toEqual([names, marker]);
});

test('what only looks like an empty listing is not taken for one', async () => {
  const inside = '<Blobs /><NextMarker />';
  for (const text of ['', `<html>${inside}</html>`, `<html>${page(inside)}`]) {
    await expect(parse(text)).rejects.toThrow('not a whole EnumerationResults');
  }
});
