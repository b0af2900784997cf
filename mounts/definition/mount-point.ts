import { printable } from '../../base/printable.js';
import { MountError } from './mount-error.js';
import { isWithin, segments } from '../stores/paths.js';

const MAX_NAME_BYTES = 255;
const MAX_PATH_BYTES = 1024;

/** The forms of a mount point. One under /mnt may also lie deeper. */
const FORMS = ['/mnt/NAME', '/Volumes/CATALOG/SCHEMA/VOLUME', '/databricks-datasets'].map(segments);

/** The folders of the DBFS root that hold mounts, and outside those no files. */
export const MOUNT_FOLDERS = FORMS.map(([top]) => `/${top}`);

export function isInMountFolder(path: string): boolean {
  return MOUNT_FOLDERS.some((folder) => isWithin(path, folder));
}

/** The shortest mount point that would hold a path, with placeholders for the names that the path lacks. */
export function mountPointFor(path: string): string | undefined {
  const names = segments(path);
  const form = FORMS.find(([top]) => top === names[0]);
  return form?.map((placeholder, index) => `/${names[index] ?? placeholder}`).join('');
}

/** The one spelling of a mount point: `/mnt/a/b`, also for `dbfs:/mnt/a//b/`. "/" is the DBFS root. */
export function parseMountPoint(text: string): string {
  const path = text.trim().replace(/^dbfs:/i, '');
  if (path === '/') return path;
  const names = segments(path);
  const refuse = (fix: string) =>
    new MountError(`"${printable(path.replace(/\?.*sig=.*/is, '?…'))}" cannot be a mount point: ${fix}.`);
  const point = `/${names.join('/')}`;
  if (!path.startsWith('/') || !(point.startsWith('/mnt/') || mountPointFor(point) === point)) {
    throw refuse(
      'it must lie under /mnt, such as /mnt/data, or be /Volumes/CATALOG/SCHEMA/VOLUME or /databricks-datasets',
    );
  }
  if (names.includes('.') || names.includes('..')) throw refuse('name a folder without "." or ".."');
  if (/[\p{Cc}\p{Cs}]/u.test(path)) throw refuse('leave out the control characters');
  if (/<[^<>]+>/.test(path)) throw refuse('put a name of your own in place of the <placeholder>');
  if (names.some((name) => name !== name.trim())) throw refuse('leave out the spaces around its names');
  if (Buffer.byteLength(path) > MAX_PATH_BYTES || names.some((name) => Buffer.byteLength(name) > MAX_NAME_BYTES)) {
    throw refuse(`a name has at most ${MAX_NAME_BYTES} bytes, and the path ${MAX_PATH_BYTES}`);
  }
  return point;
}

/** False for what only a damaged row of the mount table can hold. */
export function isMountPoint(text: string): boolean {
  try {
    return parseMountPoint(text) === text;
  } catch {
    return false;
  }
}

/** Throws if `point` is one of the others, or lies inside or above one. */
export function checkPointFree(point: string, others: Iterable<string>): void {
  for (const other of others) {
    if (other === point) throw new MountError(`Directory already mounted: ${point}`, 'RESOURCE_ALREADY_EXISTS');
    const relation = point.startsWith(`${other}/`) ? 'inside' : other.startsWith(`${point}/`) ? 'above' : undefined;
    if (relation && isMountPoint(other)) {
      throw new MountError(
        `${point} lies ${relation} the mount ${other}, and mounts cannot nest; choose another folder.`,
      );
    }
  }
}
