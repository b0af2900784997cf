/**
 * Which version the kernel holds under each path.
 *
 * libfuse gives the kernel one inode, so one size and one page cache, for a path, where the VFS has an inode for each
 * version. So a path is pinned to one file while it is open. A file may be open under several paths, until it is changed
 * through one of them. Paths here are libfuse's: they follow the renames that the kernel makes, and no others.
 */
import { LRUCache } from 'lru-cache';
import pTimeout from 'p-timeout';
import { Deferred } from '../../../base/deferred.js';
import { FsError } from '../../errors.js';
import type { FileInode } from '../../tree/inode.js';

/** The kernel tells of a release only after `close` has returned, and other readers are often about to finish. */
const RELEASE_TIMEOUT_MS = 1_000;
const REMEMBERED_PATHS = 10_000;

export interface Pin {
  path: string;
  readonly file: FileInode;
  holders: number;
  /** The file has changed through another path, so the pages of this one are old. */
  outdated: boolean;
  readonly gone: Deferred;
}

const contentsOf = (file: FileInode): string => `${file.id}/${file.bytes.edits}`;

function assertCurrent({ outdated, path }: Pin): void {
  if (outdated) throw new FsError('ESTALE', `${path} has been changed through another of its names.`);
}

export class OpenPaths {
  readonly #byPath = new Map<string, Pin>();
  readonly #byFile = new Map<FileInode, Set<Pin>>();
  readonly #shown = new LRUCache<string, { id: number; size: number }>({ max: REMEMBERED_PATHS });
  readonly #pages = new LRUCache<string, string>({ max: REMEMBERED_PATHS });

  fileAt(path: string): FileInode | undefined {
    return this.#byPath.get(path)?.file;
  }

  /** Notes the attributes that the kernel is given. */
  show(path: string, { id, size }: FileInode): void {
    this.#shown.set(path, { id, size });
  }

  /** Whether the kernel's size for the path may stand, and no other version is open. */
  admits(path: string, file: FileInode): boolean {
    const pin = this.#byPath.get(path);
    if (pin) return pin.file === file && !pin.outdated;
    const shown = this.#shown.get(path);
    return !shown || shown.id === file.id || shown.size === file.size;
  }

  /** Waits a little for whatever keeps a file from being opened under a path. */
  async released(path: string): Promise<void> {
    const pin = this.#byPath.get(path);
    if (pin) await pTimeout(pin.gone.promise, { milliseconds: RELEASE_TIMEOUT_MS, message: false });
  }

  pin(path: string, file: FileInode): Pin {
    const pin = this.#byPath.get(path) ?? { path, file, holders: 0, outdated: false, gone: new Deferred() };
    pin.holders++;
    this.#byPath.set(path, pin);
    this.#byFile.set(file, (this.#byFile.get(file) ?? new Set<Pin>()).add(pin));
    if (!this.hasPages(pin)) this.#pages.delete(path);
    return pin;
  }

  /** Whether the pages that the kernel has for the path are its file's. */
  hasPages({ path, file }: Pin): boolean {
    return this.#pages.get(path) === contentsOf(file);
  }

  unpin(pin: Pin): void {
    if (--pin.holders > 0) return;
    const pins = this.#byFile.get(pin.file);
    if (pins?.delete(pin) && pins.size === 0) this.#byFile.delete(pin.file);
    if (this.#byPath.get(pin.path) === pin) this.#byPath.delete(pin.path);
    pin.gone.resolve();
  }

  /** Only a read proves that the kernel has finished an open, and with it has dropped the pages of another version. */
  beforeRead(pin: Pin): void {
    assertCurrent(pin);
    this.#pages.set(pin.path, contentsOf(pin.file));
  }

  beforeChange(file: FileInode, path: string): void {
    const pins = [...(this.#byFile.get(file) ?? [])];
    for (const pin of pins) if (pin.path === path) assertCurrent(pin);
    for (const pin of pins) pin.outdated ||= pin.path !== path;
  }

  /** Once a folder is gone, libfuse has no path for an open file in it, and the binding crashes on a call without one. */
  assertNothingOpenIn(folder: string): void {
    for (const path of this.#byPath.keys()) {
      if (path.startsWith(`${folder}/`)) throw new FsError('ENOTEMPTY', `A file in ${folder} is still open.`);
    }
  }

  move(from: string, to: string): void {
    if (this.#pages.size > 0) this.#pages.clear();
    for (const pin of [...this.#byPath.values()]) {
      if (pin.path !== from && !pin.path.startsWith(`${from}/`)) continue;
      this.#byPath.delete(pin.path);
      pin.path = to + pin.path.slice(from.length);
      this.#byPath.set(pin.path, pin);
    }
  }
}
