import { closest, distance } from 'fastest-levenshtein';
import { printable } from '../../../base/printable.js';
import type { SendOptions } from '../azure/gateway.js';
import { childPath, segments } from '../paths.js';
import type { Container } from './container.js';
import { kindOf } from './metadata.js';

/** A note for a source's folder that has nothing in it, unless it exists and is empty. It may be new, so it is no error. */
export async function missingFolderNotes(container: Container, given: SendOptions): Promise<string[]> {
  const options = { ...given, probe: true, dispensable: true };
  const { folder } = container.account;
  const quoted = (path: string): string => `"${printable(path, 200)}"`;
  const own = await container.head(folder, options).catch(() => undefined);
  if (own && kindOf(own.metadata, own.size) === 'folder') return [];
  const place = `the container ${container.account.container}`;
  if (own) return [`${quoted(folder)} is a file in ${place}, so the mount is empty; mount the folder that holds it.`];
  const guess = await nearestFolder(container, options).catch(() => undefined);
  const fix = guess === undefined ? 'check its spelling, unless it is new.' : `did you mean ${quoted(guess)}?`;
  return [`There is no folder ${quoted(folder)} in ${place}, so the mount is empty; ${fix}`];
}

/** Mends the first name that is misspelt, from the first page of its folder's listing. */
async function nearestFolder(container: Container, options: SendOptions): Promise<string | undefined> {
  const names = segments(container.account.folder);
  let parent = '';
  for (const [depth, name] of names.entries()) {
    const prefix = childPath(parent, '');
    const { items } = await container.list({ prefix, delimited: true, limit: 1000 }, options);
    const folders = items.flatMap((item) => (item.name.endsWith('/') ? item.name.slice(prefix.length, -1) : []));
    parent = childPath(parent, name);
    if (folders.includes(name)) continue;
    if (folders.length === 0) return undefined;
    const near = folders.find((other) => other.toLowerCase() === name.toLowerCase()) ?? closest(name, folders);
    const isNear = distance(near.toLowerCase(), name.toLowerCase()) <= Math.min(2, name.length - 1);
    return isNear ? prefix + [near, ...names.slice(depth + 1)].join('/') : undefined;
  }
  return undefined;
}
