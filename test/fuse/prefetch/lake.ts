import { afterAll, beforeAll, onTestFinished, vi } from 'vitest';
import { BlobStore } from '../../../mounts/stores/blob/blob-store.js';
import { startDfs, type Dfs } from '../../support/dfs/index.js';
import { startLink, type Link } from '../../support/link.js';
import { testAccount } from '../../support/stores.js';
import { Machine, type MachineOptions } from '../machine.js';

export const numbered = (count: number) => Array.from({ length: count }, (_, n) => String(n).padStart(3, '0'));

/** One server for a suite, and a way to get a machine that fetches ahead on a new container with these blobs. */
export function useLake(hierarchical: boolean) {
  let dfs: Dfs;
  let link: Link;
  beforeAll(async () => void (link = await startLink((dfs = await startDfs({ hierarchical })).endpoint)));
  afterAll(() => Promise.all([link.stop(), dfs.stop()]));

  return async (names: string[], { pageSize = 5000, ...options }: MachineOptions & { pageSize?: number } = {}) => {
    const { containerName: container } = await dfs.container();
    const sas = { kind: 'sas', query: dfs.sas({ container }) } as const;
    const store = new BlobStore(testAccount(link.endpoint, container, sas, { hierarchical }));
    const [read, stat] = [vi.spyOn(store, 'read'), vi.spyOn(store, 'stat')];
    dfs.seed(container, names);
    dfs.quirks.pageSize = pageSize;
    const machine = await Machine.on(store, { prefetch: true, ...options });
    onTestFinished(() => machine.stop());
    link.reset();
    const folderAt = async (path: string) => (await machine.place(`${path}/x`)).folder;
    const listings = () => link.requests.filter((line) => line.includes('maxresults=5000'));
    return {
      machine,
      link,
      /** As another machine would. */
      add: (...added: string[]) => dfs.seed(container, added),
      fetched: () => read.mock.calls.map(([path]) => path),
      asked: () => stat.mock.calls.length,
      listings: () => listings().length,
      treeListings: () => listings().filter((line) => !line.includes('delimiter=')).length,
      /** The calls of one thread, as a driver makes them. */
      thread(process: number, thread = process) {
        const caller = { aborted: false, process, thread };
        const entries = async (path: string) => {
          const opened = await machine.vfs.openFolder(await folderAt(path), caller, true);
          const found = [];
          for (let at = 2, batch; (batch = await opened.read(at, 1000)).length > 0; at = batch.at(-1)!.position)
            found.push(...batch);
          opened.close();
          return found;
        };
        return {
          entries,
          list: async (path: string) => (await entries(path)).map(({ name }) => name),
          finds: async (path: string, name: string) =>
            (await machine.vfs.lookup(await folderAt(path), name, caller)) !== undefined,
        };
      },
    };
  };
}
