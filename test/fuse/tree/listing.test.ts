import { expect, onTestFinished, test } from 'vitest';
import { listFolder } from '../../../fuse/tree/listing.js';
import { BlobStore } from '../../../mounts/stores/blob/blob-store.js';
import { startDfs } from '../../support/dfs/index.js';
import { startLink } from '../../support/link.js';
import { put } from '../../support/store-calls.js';
import { testAccount } from '../../support/stores.js';
import { Machine } from '../machine.js';

test('a page that was fetched early is asked for once, and brings back no name that was removed meanwhile', async () => {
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
