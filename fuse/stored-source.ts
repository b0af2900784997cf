/** A file that is read or copied as the store has it, with no handle: each request is conditional on its version. */
import { childPath, segments } from '../mounts/stores/paths.js';
import type { FileProperties, FileVersion, Xattrs } from '../mounts/stores/store.js';
import { tolerating } from '../base/thrown.js';
import type { FileInode, FolderInode, Inode } from './tree/inode.js';
import type { Mount } from './tree/mount.js';

/** What a walk has found under a name. It has properties only if that was a stored blob. */
export interface Listed {
  readonly version: string;
  readonly size: number;
  readonly properties?: FileProperties | undefined;
}

export interface StoredSource {
  readonly mount: Mount;
  /** Within its store. */
  readonly path: string;
  readonly version: FileVersion;
}

interface Whereabouts extends StoredSource {
  readonly known: FileInode | undefined;
}

/**
 * Where a listed blob is, however long ago that was, with no request and no new inode. So the last file of a huge tree costs
 * what the first did. Undefined if this machine knows of a change to it. The caller sees to permissions.
 */
export function whereIs(
  root: FolderInode,
  path: string,
  { version, size, properties }: Listed,
): Whereabouts | undefined {
  const names = segments(path);
  let inode: Inode = root;
  for (let child; inode.kind === 'folder' && (child = inode.children.get(names[0] ?? '')); names.shift()) inode = child;
  const { mount } = inode;
  if (!properties || !mount.remote || mount.closed) return undefined;
  const at = { mount, path: names.reduce(childPath, inode.path), version: { etag: version, size } };
  if (inode.kind === 'folder')
    return names.length > 0 && inode.role !== 'scaffold' ? { ...at, known: undefined } : undefined;
  const isPlain = inode.kind === 'file' && inode.links.length === 0 && !inode.local;
  return isPlain && names.length === 0 && inode.version === version ? { ...at, known: inode } : undefined;
}

/** Undefined if that version is gone. */
export async function readWhole({ mount, path, version: { etag, size } }: StoredSource): Promise<Buffer | undefined> {
  const bytes = Buffer.allocUnsafe(size);
  let at = 0;
  const sink = (chunk: Buffer): void => void (at += chunk.copy(bytes, at));
  if (size === 0) return bytes;
  return mount.store.read(path, etag, { offset: 0, length: size }, sink).then(() => bytes, tolerating('ESTALE'));
}

export interface CopySource extends StoredSource {
  readonly xattrs: Xattrs | undefined;
}

/** Undefined unless it is a block blob that the store has as this machine does. */
export function copySourceOf(file: Inode): CopySource | undefined {
  if (file.kind !== 'file' || !file.writable || file.local || !file.mount.remote) return undefined;
  const { version, xattrs } = file.stored;
  return version && { mount: file.mount, path: file.path, version, xattrs };
}

/** Likewise. What it asks the store, a copy must ask anyway. */
export async function listedCopySource({ known, ...at }: Whereabouts): Promise<CopySource | undefined> {
  if (known) return copySourceOf(known);
  const entry = await at.mount.store.stat(at.path, 'file');
  const isIt = entry?.kind === 'file' && entry.writable && entry.etag === at.version.etag;
  return isIt ? { ...at, xattrs: entry.xattrs } : undefined;
}
