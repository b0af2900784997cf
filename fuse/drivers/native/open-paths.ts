/**
 * Which version the kernel holds under each path.
 *
 * libfuse gives the kernel one inode, so one size and one page cache, for a path, where the VFS has an inode for each
 * version. So a path is pinned to one file while it is open, and a file to one path. Paths here are libfuse's: they follow
 * the renames that the kernel makes, and no others.
 */
import { LRUCache } from 'lru-cache';
import { setTimeout as sleep } from 'node:timers/promises';
import { Deferred } from '../../../base/deferred.js';
import { FsError } from '../../errors.js';
import type { FileInode } from '../../tree/inode.js';

/** The kernel tells of a release only after `close` has returned, and other readers are often about to finish. */
const RELEASE_TIMEOUT_MS = 1_000;
const REMEMBERED_PATHS = 10_000;

interface Pin {
  path: string;
  readonly file: FileInode;
  holders: number;
  readonly gone: Deferred;
}

const contentsOf = (file: FileInode): string => `${file.id}/${file.bytes.edits}`;

export class OpenPaths {
  readonly #byPath = new Map<string, Pin>();
  readonly #byFile = new Map<FileInode, Pin>();
  readonly #shown = new LRUCache<string, { id: number; size: number }>({ max: REMEMBERED_PATHS });
  readonly #pages = new LRUCache<string, string>({ max: REMEMBERED_PATHS });

  fileAt(path: string): FileInode | undefined {
    return this.#byPath.get(path)?.file;
  }

  /** Notes the attributes that the kernel is given. */
  show(path: string, { id, size }: FileInode): void {
    this.#shown.set(path, { id, size });
  }

  /** Whether the kernel's size for the path may stand, and no other version or name is open. */
  admits(path: string, file: FileInode): boolean {
    const pin = this.#byPath.get(path) ?? this.#byFile.get(file);
    if (pin) return pin.path === path && pin.file === file;
    const shown = this.#shown.get(path);
    return !shown || shown.id === file.id || shown.size === file.size;
  }

  /** Waits a little for whatever keeps a file from being opened under a path. */
  async released(path: string, file: FileInode | undefined): Promise<void> {
    const pin = this.#byPath.get(path) ?? (file && this.#byFile.get(file));
    if (pin) await Promise.race([pin.gone.promise, sleep(RELEASE_TIMEOUT_MS, undefined, { ref: false })]);
  }

  /** Returns whether the pages that the kernel has for the path are this file's. */
  pin(path: string, file: FileInode): boolean {
    const pin = this.#byPath.get(path) ?? { path, file, holders: 0, gone: new Deferred() };
    pin.holders++;
    this.#byPath.set(path, pin);
    this.#byFile.set(file, pin);
    if (this.#pages.get(path) === contentsOf(file)) return true;
    this.#pages.delete(path);
    return false;
  }

  unpin(file: FileInode): void {
    const pin = this.#byFile.get(file);
    if (!pin || --pin.holders > 0) return;
    this.#byFile.delete(file);
    this.#byPath.delete(pin.path);
    pin.gone.resolve();
  }

  /** Only a read proves that the kernel has finished an open, and with it has dropped the pages of another version. */
  noteRead(file: FileInode): void {
    const pin = this.#byFile.get(file);
    if (pin) this.#pages.set(pin.path, contentsOf(file));
  }

  /** Once a folder is gone, libfuse has no path for an open file in it, and the binding crashes on a call without one. */
  assertNothingOpenIn(folder: string): void {
    for (const path of this.#byPath.keys()) {
      if (path.startsWith(`${folder}/`)) throw new FsError('ENOTEMPTY', `A file in ${folder} is still open.`);
    }
  }

  move(from: string, to: string): void {
    if (this.#pages.size > 0) this.#pages.clear();
    for (const pin of this.#byFile.values()) {
      if (pin.path !== from && !pin.path.startsWith(`${from}/`)) continue;
      this.#byPath.delete(pin.path);
      pin.path = to + pin.path.slice(from.length);
      this.#byPath.set(pin.path, pin);
    }
  }
}
