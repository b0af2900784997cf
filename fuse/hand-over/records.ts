/**
 * The filesystem's state as the next process gets it: flat lists of plain records, which refer to each other by id or name.
 *
 * This file alone is the format. Every object is strict, so a key that is missing or unknown refuses the restart. A change to
 * it is a new version (daemon/process/succession.ts). What only serves prefetching is left behind.
 */
import { z } from 'zod';
import { errorCode, FsError } from '../errors.js';
import { pieces } from '../outbox/journal-format.js';
import { NEVER } from '../tree/mount.js';

const { strictObject: record, array, boolean, string } = z;
const id = z.int();
const count = z.int().nonnegative();

/** Null stands for undefined, so that a key can never be missed. */
export const maybe = <T extends z.ZodType>(
  type: T,
): z.ZodCodec<z.ZodNullable<T>, z.ZodCustom<z.output<T> | undefined, z.output<T> | undefined>> =>
  z.codec(type.nullable(), z.custom<z.output<T> | undefined>(), {
    decode: (value) => value ?? undefined,
    encode: (value) => value ?? null,
  });

export const bigint = z.codec(string().regex(/^-?\d+$/), z.bigint(), { decode: BigInt, encode: String });
export const bytes = z.codec(z.base64(), z.custom<Buffer>(), {
  decode: (text) => Buffer.from(text, 'base64'),
  encode: (buffer) => buffer.toString('base64'),
});
/** By the machine's monotonic clock. */
const moment = z.codec(z.number().nullable(), z.custom<number>(), {
  decode: (at) => at ?? NEVER,
  encode: (at) => (Number.isFinite(at) ? at : null),
});
const error = z.codec(record({ code: string(), message: string() }), z.custom<Error>(), {
  decode: ({ code, message }) => new FsError(errorCode(Object.assign(new Error(), { code })), message),
  encode: (thrown) => ({ code: errorCode(thrown), message: thrown.message }),
});
const ranges = array(record({ offset: count, length: count })).readonly();
const xattrs = maybe(z.record(string(), string()));
const attributes = record({
  mode: maybe(count),
  owner: maybe(record({ uid: count, gid: count })),
  mtimeNs: bigint,
  xattrEdits: maybe(z.record(string(), string().nullable())),
});

const storedFile = record({
  id,
  version: maybe(record({ etag: string(), size: count, traits: maybe(string()) })),
  path: maybe(string()),
  xattrs,
  borrowed: boolean(),
  failure: maybe(error),
  journalRow: maybe(id),
});

const stagingFile = record({ name: z.uuid(), length: count, exists: boolean(), inline: maybe(bytes), gone: ranges });

/** The blocks that the store has been sent and has not committed. */
const upload = record({
  id,
  point: string(),
  store: string(),
  path: string(),
  sent: array(z.tuple([string(), string()])),
});

const draft = record({
  id,
  staging: z.uuid(),
  size: count,
  pieces: pieces.readonly(),
  frozenTo: count,
  keptTo: count,
  filledTo: count,
  givenUp: ranges,
  onlyAdds: boolean(),
  lost: maybe(record({ offset: count, error })),
  upload: maybe(id),
});

const change = record({
  id,
  mount: string(),
  store: string(),
  token: string(),
  since: z.number(),
  file: id,
  target: maybe(id),
  /** As in the journal. */
  action: string(),
  /** What the journal leaves out of a write. */
  write: maybe(record({ pieces: pieces.readonly(), inline: maybe(bytes), upload: maybe(id), onlyAdds: boolean() })),
  saved: boolean(),
  uncertain: boolean(),
  reason: maybe(string()),
  failure: maybe(record({ error, acknowledged: boolean(), reported: boolean(), superseded: boolean() })),
});

const mount = record({
  point: string(),
  store: string(),
  inUse: boolean(),
  forgottenAt: moment,
  refusedAt: maybe(z.number()),
  jobs: array(record({ change: id, background: boolean(), replayed: boolean() })),
  lost: array(record({ path: string(), error })),
  exclusiveNames: array(record({ path: string(), stored: id, process: maybe(id) })),
});

const inode = {
  id,
  ino: id,
  name: string(),
  state: z.enum(['live', 'unlinked', 'stale']),
  attributes,
  ctimeNs: bigint,
  createdMs: maybe(z.number()),
  confirmedAt: moment,
  kernelRefs: count,
};

/** Parents come first. */
const folder = record({
  ...inode,
  parent: maybe(id),
  /** As `fixedName` gives it. */
  fixed: maybe(string()),
  implicit: boolean(),
  storedMtimeNs: bigint,
  storedXattrs: xattrs,
  listedAt: moment,
  droppedAt: moment,
  stored: maybe(id),
});

const file = record({
  ...inode,
  parent: id,
  kind: z.enum(['file', 'symlink']),
  writable: boolean(),
  appendable: boolean(),
  grows: boolean(),
  wasRead: boolean(),
  diverged: boolean(),
  outdatedFrom: maybe(count),
  edits: count,
  stored: id,
  bytes: z.discriminatedUnion('tag', [
    record({ tag: z.literal('clean'), draft: maybe(id) }),
    record({ tag: z.literal('dirty'), draft: id, urgent: boolean() }),
    record({ tag: z.literal('copying'), draft: id, source: id }),
    record({ tag: z.literal('committing'), draft: id }),
    record({ tag: z.literal('failed'), draft: id, error, final: boolean() }),
  ]),
});

const link = record({ file: id, parent: id, name: string(), stored: id, confirmedAt: moment, outdated: boolean() });

const handle = record({
  id,
  file: id,
  access: record({ read: boolean(), write: boolean(), execute: boolean(), append: boolean() }),
  opener: maybe(id),
  ancestors: array(maybe(id)).readonly(),
  privileged: boolean(),
  unsaved: boolean(),
  view: z.enum(['none', 'pages', 'calls', 'outdated']),
  hasLocked: boolean(),
});

/** A file that a client of the socket has begun. */
const replacement = record({
  id,
  uid: maybe(count),
  draft: id,
  folder: id,
  name: string(),
  old: maybe(id),
  replaces: maybe(id),
  oldEdits: maybe(count),
  privileged: boolean(),
  mtimeNs: maybe(bigint),
  ifNew: attributes,
});

export const FilesystemRecord = record({
  lastInodeId: id,
  storedFiles: array(storedFile),
  stagingFiles: array(stagingFile),
  /** Staging files whose journal rows are struck, but perhaps not on disk yet. */
  spent: array(z.uuid()),
  uploads: array(upload),
  drafts: array(draft),
  changes: array(change),
  mounts: array(mount),
  folders: array(folder),
  files: array(file),
  links: array(link),
  handles: array(handle),
  replacements: array(replacement),
});

export type FilesystemRecord = z.output<typeof FilesystemRecord>;
export type RecordOf<List extends Exclude<keyof FilesystemRecord, 'lastInodeId'>> = FilesystemRecord[List][number];
