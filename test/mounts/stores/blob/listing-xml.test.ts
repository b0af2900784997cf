import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseListing } from '../../../../mounts/stores/blob/listing-xml.js';

const page = (inside: string) =>
  `\uFEFF<?xml version="1.0" encoding="utf-8"?><EnumerationResults ServiceEndpoint="https://a/" ContainerName="c">${inside}</EnumerationResults>`;
const parse = (text: string) => parseListing(Buffer.from(text), 0);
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

const blob = (name: string, more = '') =>
  `<Blob><Name>${name}</Name><Properties><Etag>0x1</Etag><Content-Length>3</Content-Length>${more}</Properties></Blob>`;
const namesIn = async (items: string) => (await parse(page(`<Blobs>${items}</Blobs>`))).items.map(({ name }) => name);

test('each blob has its own properties, whichever its neighbours have', async () => {
  const typed = '<Content-Type>text/csv; x=&quot;a&quot;</Content-Type><Content-MD5>bWQ1</Content-MD5>';
  const items = [blob('a', typed), blob('b', '<Content-Type/><Content-MD5 />'), blob('c'), blob('d&amp;&#233;', typed)];
  const listing = await parse(page(`<Blobs>${items.join('')}</Blobs>`));
  const type = { 'content-type': 'text/csv; x="a"' };
  expect(listing.items.map(({ name, properties }) => [name, properties?.headers, properties?.contentMd5])).toEqual([
    ['a', type, 'bWQ1'],
    ['b', {}, undefined],
    ['c', {}, undefined],
    ['d&é', type, 'bWQ1'],
  ]);
});

test.each([`<!-- </Blob>${blob('x')} -->`, `<![CDATA[</Blob>${blob('x')}]]>`])('%s holds no blob', async (text) => {
  expect(await namesIn(blob('a') + text + blob('b') + blob('c'))).toEqual(['a', 'b', 'c']);
});

test('a listing that ends after a whole blob is refused', async () => {
  const whole = page(`<Blobs>${blob('a')}${blob('b')}</Blobs>`);
  await expect(parse(whole.slice(0, whole.indexOf('</Blobs>')))).rejects.toThrow('not a whole EnumerationResults');
});

test('a long page is read whole, also where a slice ends within a character', async () => {
  const names = Array.from({ length: 3000 }, (_, index) => `${'數'.repeat(200)}${index}`);
  expect(await namesIn(names.map((name, index) => blob(name, `<Own${index}>x</Own${index}>`)).join(''))).toEqual(names);
});

test('a listing means the same with blanks between its elements', async () => {
  const text = fc
    .array(
      fc.constantFrom('a', '7', 'é', '😀', ' ', '\n', '>', '/', '&amp;', '&lt;/Blob>', '&#x41;', '&what;', 'true'),
      {
        maxLength: 4,
      },
    )
    .map((parts) => parts.join(''));
  const leaf = (name: string, value: fc.Arbitrary<string> = text) =>
    fc.oneof(
      { weight: 5, arbitrary: value.map((inside) => `<${name}>${inside}</${name}>|`) },
      { weight: 1, arbitrary: fc.constantFrom(`<${name}/>|`, `<${name} />|`, '') },
    );
  const group = (name: string, ...children: fc.Arbitrary<string>[]) =>
    fc.tuple(...children).map((inside) => `<${name}>|${inside.join('')}</${name}>|`);
  const properties = group(
    'Properties',
    leaf('Last-Modified', fc.constantFrom('Fri, 25 Dec 2026 08:00:00 GMT', 'Thu, 01 Jan 2026 00:00:01 GMT')),
    fc.nat().map((number) => `<Etag>0x${number}</Etag>|`),
    leaf('Content-Length', fc.nat().map(String)),
    leaf('Content-Type'),
    leaf('ResourceType', fc.constantFrom('file', 'directory')),
    leaf('LeaseState'),
  );
  const name = fc.oneof(
    { weight: 5, arbitrary: leaf('Name') },
    { weight: 1, arbitrary: fc.constant('<Name Encoded="true">a%01</Name>|') },
  );
  const item = fc.oneof(
    group('Blob', name, properties, group('Metadata', leaf('Name'), leaf('mode'))),
    group('BlobPrefix', name, fc.oneof(properties, fc.constant(''))),
  );
  await fc.assert(
    fc.asyncProperty(fc.array(item, { maxLength: 12 }), async (items) => {
      const spelt = (blank: string) => parse(page(`<Blobs>|${items.join('')}</Blobs>`.replaceAll('|', blank)));
      const [tight, loose] = [await spelt(''), await spelt('\n')];
      expect(tight.items).toHaveLength(items.length);
      expect(tight).toEqual(loose);
    }),
    { seed: 14, numRuns: 200 },
  );
});
