/** A request as `dbfs trace` shows it. */
import { posix } from 'node:path';
import type { InodeTable } from '../../tree/inode-table.js';
import type { TracedCall } from '../driver.js';
import type { Handles } from './handles.js';
import type { Operation, Request } from './requests.js';

/** Where the name begins, in the requests that are about a name in a folder. */
const NAME_AT: Partial<Record<Operation, number>> = {
  lookup: 0,
  symlink: 0,
  unlink: 0,
  rmdir: 0,
  mkdir: 8,
  link: 8,
  rename: 8,
  rename2: 16,
  mknod: 16,
  create: 16,
};

export function tracedCall(request: Request, inodes: InodeTable, { files }: Handles): TracedCall {
  const { operation } = request;
  const at = operation && NAME_AT[operation];
  const name = at === undefined ? '' : request.text(at).toString();
  // The kernel releases a file in no process's name.
  const pid = operation === 'release' ? files.get(request.u64(0))?.handle.opener : request.process;
  const location = inodes.peek(request.node)?.location;
  return { door: 'mount', pid, call: operation ?? 'other', path: location ? posix.join(location, name) : name };
}
