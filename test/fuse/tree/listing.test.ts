import { expect, onTestFinished, test } from 'vitest';
import { listFolder } from '../../../fuse/tree/listing.js';
import { BlobStore } from '../../../mounts/stores/blob/blob-store.js';
import { startDfs } from '../../support/dfs/index.js';
import { startLink } from '../../support/link.js';
import { put } from '../../support/store-calls.js';
import { testAccount } from '../../support/stores.js';
import { Machine } from '../machine.js';

async function eightInPagesOfTwo() {
  const dfs = await startDfs({ hierarchical: false });
  const link = await startLink(dfs.endpoint);
  const { containerName } = await dfs.container();
  const query = dfs.sas({ container: containerName, expiresOn: new Date(Date.now() + 3_600_000) });
  const store = new BlobStore(testAccount(link.endpoint, containerName, { kind: 'sas', query }));
  for (const name of 'abcdefgh') await put(store, name, name);
  const machine = await Machine.on(store);
  onTestFinished(async () => void (await Promise.all([machine.stop(), link.stop(), dfs.stop()])));
  dfs.quirks.pageSize = 2;
  const pagesAsked = () => link.requests.filter((line) => line.includes('delimiter=')).length;
  return { machine, pagesAsked };
}

test('a page that was fetched early is asked for once, and brings back no name that was removed meanwhile', async () => {
  const { machine, pagesAsked } = await eightInPagesOfTwo();
  const listed: string[] = [];
  const asked: number[] = [];
  for await (const page of listFolder((await machine.place('a')).folder)) {
    listed.push(...page.map(({ name }) => name));
    if (asked.push(pagesAsked()) === 2) await machine.unlink('f');
  }
  expect(asked).toEqual([1, 3, 4, 4]);
  expect(listed).toEqual([...'abcdegh']);
  await expect(machine.stat('f')).rejects.toMatchObject({ code: 'ENOENT' });
});

test('for a caller that goes straight on, pages are asked for before it is their turn, and no more than it wants', async () => {
  const { machine, pagesAsked } = await eightInPagesOfTwo();
  const pages = listFolder((await machine.place('a')).folder, undefined, 3);
  const listed = [...((await pages.next()).value ?? [])];
  await expect.poll(pagesAsked).toBe(3);
  await machine.unlink('d');
  listed.push(...((await pages.next()).value ?? []));
  await machine.unlink('h');
  expect(pagesAsked()).toBe(3);
  for await (const page of pages) listed.push(...page);
  expect(listed.map(({ name }) => name)).toEqual([...'abcefg']);
  expect(pagesAsked()).toBe(4);
});
