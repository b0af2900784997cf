/**
 * Extended attributes. They come with every `stat` and listing, so reading them asks the store nothing, and an edit travels
 * as a `chmod` does. Names and values have a character for each byte.
 */
import { isReserved, MOST_XATTR_BYTES, storedSize } from '../../mounts/stores/blob/xattrs.js';
import type { FileFacts, Xattrs } from '../../mounts/stores/store.js';
import { errorCode, FsError } from '../errors.js';
import type { Inode } from '../tree/inode.js';
import { ask, refresh } from '../tree/lookup.js';
import { setAttributes } from './attributes.js';
import type { Caller } from './caller.js';
import { factsOf } from './facts.js';
import { assertMay } from './permissions.js';

const AZURE = 'user.azure.';
/** They are not listed, so that `cp -a` does not carry them. */
const FACTS = new Map<string, (facts: FileFacts) => string | undefined>([
  [`${AZURE}tier`, ({ tier }) => tier],
  [`${AZURE}etag`, ({ etag }) => etag],
  [`${AZURE}md5`, ({ md5 }) => md5],
  [`${AZURE}content-type`, ({ headers }) => headers?.['content-type']],
]);

export interface XattrChange {
  readonly name: string;
  /** Null removes it. */
  readonly value: string | null;
  /** Whether it must exist already, or must not. */
  readonly exists?: boolean | undefined;
}

/** On this answer, unlike ENODATA, `ls -l` asks no more for the ACLs and labels of a filesystem's other files. */
function assertUserName(name: string): void {
  if (!name.startsWith('user.')) throw new FsError('EOPNOTSUPP', 'Only extended attributes in "user." are kept.');
}

function missing(inode: Inode, name: string): FsError {
  return new FsError('ENODATA', `${inode.location} has no attribute ${JSON.stringify(name)}.`);
}

/** A file has just been looked up or is open. A working directory is reached by no lookup. */
export async function xattrsOf(inode: Inode): Promise<Xattrs> {
  if (inode.kind === 'folder' || inode.state === 'stale') await refresh(inode);
  return inode.xattrs ?? {};
}

/** The stored version's would be wrong for bytes that it lacks. */
async function currentFacts(inode: Inode): Promise<FileFacts | undefined> {
  if (inode.kind === 'folder' || inode.bytes.dirty || inode.state === 'unlinked') return undefined;
  try {
    const facts = await factsOf(inode);
    return inode.bytes.failure ? undefined : facts;
  } catch (error) {
    if (errorCode(error) === 'ESTALE' && inode.parent) await ask(inode.parent, inode.name);
    throw error;
  }
}

export async function getXattr(inode: Inode, name: string, caller?: Caller): Promise<string> {
  assertUserName(name);
  assertMay(inode, { read: true }, caller);
  const pick = FACTS.get(name);
  const facts = pick && (await currentFacts(inode));
  const value = facts ? pick(facts) : (await xattrsOf(inode))[name];
  if (value === undefined) throw missing(inode, name);
  return value;
}

export async function setXattr(inode: Inode, { name, value, exists }: XattrChange, caller?: Caller): Promise<void> {
  const { mount, location } = inode;
  assertUserName(name);
  mount.assertWritable();
  if (!mount.store.properties || (inode.kind === 'folder' && inode.role !== 'plain'))
    throw new FsError('EOPNOTSUPP', `${location} is not a blob, so it has nowhere to keep extended attributes.`);
  assertMay(inode, { write: true }, caller);
  if (name === 'user.') throw new FsError('EINVAL', 'An extended attribute needs a name.');
  if (name.startsWith(AZURE) || isReserved(name))
    throw new FsError(
      'EPERM',
      `The attribute ${JSON.stringify(name)} is Azure's or dbfs's own, and cannot be changed.`,
    );
  if (inode.kind !== 'folder' && !inode.writable)
    throw new FsError('EPERM', `${location} is an append blob or a page blob, whose attributes stay as they are.`);
  const xattrs = await xattrsOf(inode);
  if (exists === true && !(name in xattrs)) throw missing(inode, name);
  if (exists === false && name in xattrs)
    throw new FsError('EEXIST', `${location} has the attribute ${JSON.stringify(name)} already.`);
  if (value !== null && storedSize({ ...xattrs, [name]: value }) > MOST_XATTR_BYTES)
    throw new FsError('E2BIG', `The extended attributes of ${location} may take ${MOST_XATTR_BYTES} bytes in all.`);
  await setAttributes(inode, { xattrEdits: { [name]: value } });
}
