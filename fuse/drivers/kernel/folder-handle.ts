import type { OpenFolder } from '../../calls/open-folder.js';
import type { Vfs } from '../../vfs.js';
import { direntSize, entryReply, writeDirent, zeroed } from './replies.js';

/** The reply to READDIRPLUS: as many entries from that position on as fit in `size` bytes. */
export async function readFolder(vfs: Vfs, opened: OpenFolder, offset: number, size: number): Promise<Buffer> {
  const entries = await opened.read(offset, Math.ceil(size / direntSize('.')));
  const needed = entries.reduce((sum, { name }) => sum + direntSize(name), 0);
  const out = zeroed(Math.min(size, needed));
  let at = 0;
  for (const { name, inode, position } of entries) {
    const end = at + direntSize(name);
    if (end > size) break;
    // Where the name has changed hands since it was read, the kernel gets the name alone and looks it up.
    if (opened.folder.children.get(name) === inode) entryReply(inode, vfs.validity(inode), out, at);
    writeDirent(out, at, name, inode, position);
    at = end;
  }
  return out.subarray(0, at);
}
