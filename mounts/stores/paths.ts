/** Paths, and the rules for them that hold in every store. A store's have no outer slash, and its root is ''. */
import { StoreError } from './store-error.js';

const NAME_MAX = 255;

function isTooLong(name: string): boolean {
  return name.length * 3 > NAME_MAX && Buffer.byteLength(name) > NAME_MAX;
}

export function isFileName(name: string): boolean {
  return name !== '' && name !== '.' && name !== '..' && !/[\0\p{Surrogate}]/u.test(name) && !isTooLong(name);
}

/** Throws unless every part of the path can be a Linux file name. */
export function checkSegments(path: string): void {
  const bad = path === '' ? undefined : path.split('/').find((name) => !isFileName(name));
  if (bad === undefined) return;
  if (isTooLong(bad)) throw new StoreError('ENAMETOOLONG', `A name has at most ${NAME_MAX} bytes.`);
  throw new StoreError(
    'EINVAL',
    `${JSON.stringify(path)} is not a valid path: ${JSON.stringify(bad)} cannot be a name.`,
  );
}

/** Throws for a move of the root, onto the root, or of a folder into itself. */
export function checkMove(from: string, to: string): void {
  if (from === '' || to === '' || isWithin(to, from)) {
    throw new StoreError('EINVAL', `${JSON.stringify(from)} cannot be moved to ${JSON.stringify(to)}.`);
  }
}

export function baseName(path: string): string {
  return path.slice(path.lastIndexOf('/') + 1);
}

export function childPath(folder: string, name: string): string {
  return folder === '' ? name : `${folder}/${name}`;
}

export function parentPath(path: string): string {
  return path.slice(0, Math.max(0, path.lastIndexOf('/')));
}

export function segments(path: string): string[] {
  return path.split('/').filter((name) => name !== '');
}

/** Whether `path` is `folder` or lies below it. Also for absolute paths and URIs, where a root ends in a slash. */
export function isWithin(path: string, folder: string): boolean {
  // The prefix comes last: locks compare each path with a hundred others, which mostly share a long one.
  if (path.length <= folder.length) return path === folder;
  return (path[folder.length] === '/' || folder === '' || folder.at(-1) === '/') && path.startsWith(folder);
}

export function overlap(a: string, b: string): boolean {
  return isWithin(a, b) || isWithin(b, a);
}

/** What a folder's entries are ordered by. Azure lists a subfolder where the names within it would be. */
export function listingKey({ name, kind }: { name: string; kind: string }): string {
  return kind === 'folder' ? `${name}/` : name;
}
