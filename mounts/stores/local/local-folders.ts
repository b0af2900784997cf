import { lstatSync, opendirSync, renameSync, rmdirSync, rmSync, type BigIntStats } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { setImmediate as breathe } from 'node:timers/promises';
import { codeOf } from '../../../base/thrown.js';
import { updatedAttributes } from '../attributes.js';
import { listingKey } from '../paths.js';
import type { Attributes, AttributeUpdate, Entry, ListPage } from '../store.js';
import { guarded, localError } from './host-errors.js';
import { FOLDER_FILE, isReserved, syncFolders, type HostFolder } from './host-folder.js';
import { encodeHeader, fileEntry, HEADER_SIZE, newHeader, peekVersion, type Header } from './version-file.js';

const PAGE_SIZE = 500;

function statOf(hostPath: string): BigIntStats | undefined {
  try {
    return lstatSync(hostPath, { bigint: true, throwIfNoEntry: false });
  } catch (error) {
    if (codeOf(error) === 'ENOTDIR') return undefined;
    throw error;
  }
}

export function entryAt(hostPath: string, name: string): Entry | undefined {
  const stats = statOf(hostPath);
  if (stats?.isDirectory()) {
    const { mode, owner, mtimeNs }: Attributes = folderHeader(hostPath) ?? { mode: undefined, mtimeNs: stats.mtimeNs };
    return { kind: 'folder', name, implicit: false, mode, owner, mtimeNs };
  }
  const version = stats?.isFile() ? peekVersion(hostPath) : undefined;
  return typeof version === 'object'
    ? { ...fileEntry(name, version, version.size), changedMs: version.changedMs }
    : undefined;
}

export async function listFolder(host: HostFolder, path: string, after = ''): Promise<ListPage> {
  const hostPath = host.locate(path);
  const isFolder = statOf(hostPath)?.isDirectory();
  const all = isFolder ? await readdir(hostPath, { withFileTypes: true }).catch(noneIfGone) : [];
  const keys = all
    .filter(({ name }) => !isReserved(name))
    .map((entry) => listingKey({ name: entry.name, kind: entry.isDirectory() ? 'folder' : 'file' }))
    .filter((key) => key > after)
    .sort();
  const pageAt = async (start: number): Promise<ListPage> => {
    if (start > 0) await breathe();
    const end = start + PAGE_SIZE;
    const names = keys.slice(start, end).map((key) => key.replace('/', ''));
    const entries = names.flatMap((name) => entryAt(join(hostPath, name), name) ?? []);
    if (end >= keys.length) return { entries, next: undefined };
    if (entries.length === 0) return pageAt(end);
    return { entries, next: () => guarded(path, () => pageAt(end)), resume: resumer(host, path, keys[end - 1]) };
  };
  return pageAt(0);
}

/** Apart from `listFolder`, so that it keeps none of that function's variables in memory. */
function resumer(host: HostFolder, path: string, after: string | undefined): () => Promise<ListPage> {
  return () => guarded(path, () => listFolder(host, path, after));
}

function noneIfGone(error: unknown): never[] {
  if (codeOf(error) === 'ENOENT') return [];
  throw error;
}

function folderHeader(hostPath: string): Header | undefined {
  const stored = peekVersion(join(hostPath, FOLDER_FILE));
  return typeof stored === 'object' ? stored : undefined;
}

/** Writes a folder's file, and renames it into place if `prepare`, which runs under the lock, names what to sync. */
async function placeHeader(
  host: HostFolder,
  hostPath: string,
  header: Header,
  prepare: () => string[] | undefined,
): Promise<boolean> {
  const changed = await host.withTempFile(async (file, tempPath) => {
    await file.writeFile(Buffer.concat([encodeHeader(header)], HEADER_SIZE));
    await file.datasync();
    return host.locked(() => {
      const made = prepare();
      if (made) renameSync(tempPath, join(hostPath, FOLDER_FILE));
      return made ? [...made, hostPath] : [];
    });
  });
  await syncFolders(changed);
  return changed.length > 0;
}

export async function makeFolder(host: HostFolder, path: string, attributes: Attributes, id?: string): Promise<void> {
  const hostPath = host.locate(path);
  const header = newHeader('folder', attributes, id ?? '');
  const exists = (): boolean => {
    const found = statOf(hostPath);
    if (!found) return false;
    if (found.isDirectory() && (id === undefined || folderHeader(hostPath)?.change === header.change)) return true;
    throw localError('EEXIST', path);
  };
  if (!exists()) await placeHeader(host, hostPath, header, () => (exists() ? undefined : host.makeFolders(hostPath)));
}

export async function setFolderAttributes(
  host: HostFolder,
  path: string,
  change: AttributeUpdate,
): Promise<Attributes> {
  const hostPath = host.locate(path);
  for (;;) {
    const { mtimeNs } = expectFolder(path, statOf(hostPath));
    const old = folderHeader(hostPath);
    const attributes = updatedAttributes(old ?? { mode: undefined, mtimeNs }, change);
    const header = { ...newHeader('folder', attributes, ''), change: old?.change ?? '' };
    const ifUnchanged = (): [] | undefined => {
      expectFolder(path, statOf(hostPath));
      return folderHeader(hostPath)?.etag === old?.etag ? [] : undefined;
    };
    if (await placeHeader(host, hostPath, header, ifUnchanged)) return attributes;
  }
}

export async function removeFolder(host: HostFolder, path: string): Promise<void> {
  const hostPath = host.locate(path);
  const removed = await host.locked(() => {
    const found = statOf(hostPath);
    if (!found) return false;
    expectFolder(path, found);
    if (!isEmpty(hostPath)) throw localError('ENOTEMPTY', path);
    rmSync(join(hostPath, FOLDER_FILE), { force: true });
    rmdirSync(hostPath);
    return true;
  });
  if (removed) await syncFolders([dirname(hostPath)]);
}

export async function moveFolder(host: HostFolder, from: string, to: string): Promise<void> {
  const [source, target] = [host.locate(from), host.locate(to)];
  const changed = await host.locked(() => {
    const [moving, replaced] = [statOf(source), statOf(target)];
    if (!moving && replaced?.isDirectory()) return [];
    expectFolder(from, moving);
    if (replaced && !(replaced.isDirectory() && isEmpty(target))) throw localError('EEXIST', to);
    const made = host.makeFolders(dirname(target));
    if (replaced) rmSync(join(target, FOLDER_FILE), { force: true });
    renameSync(source, target);
    return made;
  });
  await syncFolders([...changed, dirname(source), dirname(target)]);
}

function expectFolder(path: string, found: BigIntStats | undefined): BigIntStats {
  if (!found?.isDirectory()) throw localError(found ? 'ENOTDIR' : 'ENOENT', path);
  return found;
}

function isEmpty(hostPath: string): boolean {
  const folder = opendirSync(hostPath);
  try {
    return [folder.readSync(), folder.readSync()].every((entry) => entry === null || entry.name === FOLDER_FILE);
  } finally {
    folder.closeSync();
  }
}
