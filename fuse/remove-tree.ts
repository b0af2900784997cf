/**
 * Empties a folder, with many deletes under way while the walk goes on.
 *
 * Each name goes by the call that a program's `unlink` or `rmdir` would make, so open files, links, locks and permissions are
 * treated alike. A folder goes after the last thing in it. Only what the listing has already told is not asked again.
 */
import { Deferred } from '../base/deferred.js';
import { tolerating } from '../base/thrown.js';
import type { Caller } from './calls/caller.js';
import { keepFolder, type Bare } from './calls/remove.js';
import type { FolderInode } from './tree/inode.js';
import { isLease } from './tree/listing.js';
import { behindTheKernel, type Place } from './tree/unsettled.js';
import type { Walk, Walked } from './tree/walk.js';
import type { Vfs } from './vfs.js';

/** As many as a store sends at once. */
const DELETES_AT_ONCE = 96;

interface Emptying {
  readonly folder: FolderInode;
  /** Undefined for the top, which stays. */
  readonly above: { readonly emptying: Emptying; readonly name: string } | undefined;
  bare: Bare | undefined;
  /** What has yet to go, and one for its listing. */
  left: number;
}

/** Undefined if the listing has not told, or if the folder hides a blob of its name. */
function bareOf({ entry, blob }: Walked): Bare | undefined {
  return entry?.kind === 'folder' && entry.implicit === !blob ? { marker: blob?.etag } : undefined;
}

export class TreeRemoval {
  readonly #vfs: Vfs;
  readonly #walk: Walk;
  readonly #caller: Caller;
  readonly #errors: unknown[] = [];
  #running = 0;
  #ended: Deferred | undefined;

  constructor(vfs: Vfs, walk: Walk, caller: Caller) {
    this.#vfs = vfs;
    this.#walk = walk;
    this.#caller = { ...caller, clearsFolder: true };
  }

  /** After a failure or a stop nothing more is begun, and it rejects once the rest has ended. */
  async empty(folder: FolderInode): Promise<void> {
    await this.#visit({ folder, above: undefined, bare: undefined, left: 1 }).catch(this.#fail);
    await this.#atMost(0);
    if (this.#errors.length > 0) throw this.#errors[0];
  }

  async #visit(emptying: Emptying): Promise<void> {
    const { folder } = emptying;
    if (!emptying.bare && folder.implicit) await this.#keep(folder);
    const batches = this.#walk.list(folder, ({ entries, hidesBlobs, next }) => {
      if (next || hidesBlobs || entries.some((entry) => isLease(folder, entry))) emptying.bare = undefined;
    });
    for await (const batch of batches) {
      for (const listed of batch) {
        const { name, inode } = listed;
        this.#assertWanted();
        const below = inode.kind === 'folder' ? await this.#walk.enter(folder, listed) : undefined;
        if (inode.kind === 'folder' && !below) continue;
        emptying.left++;
        if (below) await this.#visit({ folder: below, above: { emptying, name }, bare: bareOf(listed), left: 1 });
        else await this.#start(() => this.#unlink(emptying, name));
      }
    }
    if (emptying.left > 1) emptying.left--;
    else await this.#start(() => this.#oneLess(emptying));
  }

  /** It may hide an empty blob of its name, which would turn into a file. Before the listing, which this would outdate. */
  async #keep(folder: FolderInode): Promise<void> {
    this.#vfs.checkAccess(folder, { read: true, write: true, execute: true }, this.#caller);
    this.#assertWanted();
    await folder.mount.withWriteLock(
      () => [folder.path],
      (lock) => keepFolder(lock, folder),
    );
  }

  async #unlink(emptying: Emptying, name: string): Promise<void> {
    const { folder } = emptying;
    await removeName({ folder, name }, () => this.#vfs.unlink(folder, name, undefined, this.#caller));
    this.#caller.watch?.onFile();
    await this.#oneLess(emptying);
  }

  async #oneLess(emptying: Emptying): Promise<void> {
    const { above, bare } = emptying;
    if (--emptying.left > 0 || !above) return;
    this.#assertWanted();
    const [{ folder }, { name }] = [above.emptying, above];
    await removeName({ folder, name }, () => this.#vfs.removeFolder(folder, name, this.#caller, bare));
    await this.#oneLess(above.emptying);
  }

  async #start(work: () => Promise<void>): Promise<void> {
    await this.#atMost(DELETES_AT_ONCE - 1);
    this.#assertWanted();
    this.#running++;
    void work()
      .catch(this.#fail)
      .then(() => {
        this.#running--;
        this.#ended?.resolve();
      });
  }

  async #atMost(running: number): Promise<void> {
    while (this.#running > running) await (this.#ended = new Deferred()).promise;
  }

  #assertWanted(): void {
    if (this.#errors.length > 0) throw this.#errors[0];
    this.#caller.watch?.signal.throwIfAborted();
  }

  readonly #fail = (error: unknown): void => void this.#errors.push(error);
}

/** For a removal that the kernel takes no part in. It is as well if another has been first. */
export function removeName(place: Place, remove: () => Promise<void>): Promise<void> {
  return behindTheKernel([place], () => remove().catch(tolerating('ENOENT')));
}
