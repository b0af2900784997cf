import type { Watch } from '../../mounts/stores/store.js';
import { DaemonError, invalid } from '../daemon-error.js';
import type { Location } from './site.js';

/** False if there was nothing to remove. A symlink goes itself, and a mount point is emptied but stays. */
export async function remove(location: Location, recursive: boolean, watch?: Watch): Promise<boolean> {
  const { site, path, role, link } = location;
  if (link) return link.site.remove(link.path, false, watch);
  if (role === 'above-mounts') {
    const message = `${site.show(path)} holds mounts, so it is never removed; name the things in it.`;
    throw invalid(message);
  }
  if (recursive) return site.remove(path, true, watch);
  const entry = await site.stat(path);
  if (entry?.kind !== 'folder') return entry !== undefined && site.remove(path, false, watch);
  if (role === 'ordinary' && (await site.removeEmptyFolder(path))) return true;
  const state = role === 'ordinary' ? 'a folder that is not empty' : 'a mount point';
  throw new DaemonError('IO_ERROR', `${site.show(path)} is ${state}; remove it recursively, with -r or recurse.`);
}
