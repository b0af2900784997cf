/**
 * The format of each cluster's `journal.db`, beside which `staging/` holds the larger staged bytes.
 *
 * `changes` has a row for each unfinished change, in order of `id`: its action as JSON, why it failed, whether its name has been
 * written anew since (`superseded`), and up to 64 KiB of its bytes. `files` has the ETag and size that the store now has for each
 * file that a change refers to. A row is replayed only into the source that it was written for, and never under a storage URI's
 * credential. An unreadable row is logged and skipped, and its staged bytes stay.
 *
 * - A piece's `at` is a position in the staging file, or `"base"`. From 2^52 on, it means that the space was given back.
 * - A `write` with `renamed` takes its turn as a rename does, and keeps nothing of the blob that it replaces.
 * - `attributes` has all of them, and as `update` those that were set. `folder-attributes` has only those that were set.
 * - `xattrEdits` sets extended attributes, or with `null` removes them, on top of those that the blob has.
 * - A `delete` with `keepsFolder` first gives its folder a marker.
 */
import { z } from 'zod';
import type { Attributes, AttributeUpdate } from '../../mounts/stores/store.js';
import type { Schema } from '../../base/database.js';
import type { Action } from './change.js';
import type { Stored } from './stored-file.js';
import { survivingPieces, type Snapshot } from '../staging/snapshot.js';

export const journalSchema: Schema = {
  layer: 'journal',
  migrations: [
    `CREATE TABLE files (id INTEGER PRIMARY KEY, etag TEXT, size INTEGER NOT NULL) STRICT;
     CREATE TABLE changes (
       id INTEGER PRIMARY KEY,
       mount TEXT NOT NULL,
       store TEXT NOT NULL,
       token TEXT NOT NULL,
       since INTEGER NOT NULL,
       file INTEGER NOT NULL,
       target INTEGER,
       action TEXT NOT NULL,
       failure TEXT,
       bytes BLOB
     ) STRICT;`,
    // No table changes. Older code would skip the action `folder-attributes`, so it must refuse this journal.
    'SELECT 1',
    // From here on, `folder-attributes` may also lack a time, and attributes may have `xattrEdits`.
    'ALTER TABLE changes ADD COLUMN superseded INTEGER NOT NULL DEFAULT 0',
  ],
};

const count = z.int().nonnegative();
const path = z.string().min(1);
const time = z
  .string()
  .regex(/^-?\d+$/)
  .transform(BigInt);
const someAttributes = z.object({
  mode: count.optional(),
  owner: z.object({ uid: count, gid: count }).optional(),
  mtimeNs: time.optional(),
  xattrEdits: z.record(z.string(), z.string().nullable()).optional(),
});
export const attributes = someAttributes
  .extend({ mtimeNs: time })
  .transform(({ mode, ...others }): Attributes => ({ mode, ...others }));
export const pieces = z
  .array(z.strictObject({ offset: count, length: count, at: z.union([count, z.literal('base')]) }))
  .refine((all) => all.every(({ offset }, n) => offset >= (all[n - 1]?.offset ?? 0) + (all[n - 1]?.length ?? 0)));

const serializedAction = z.discriminatedUnion('kind', [
  z.object({
    kind: z.literal('write'),
    path,
    fileKind: z.enum(['file', 'symlink']),
    attributes,
    size: count,
    pieces,
    staging: z.uuid(),
    renamed: z.boolean().optional(),
  }),
  z.object({ kind: z.literal('attributes'), path, attributes, update: someAttributes.optional() }),
  z.object({ kind: z.literal('folder-attributes'), path, attributes: someAttributes }),
  z.object({ kind: z.literal('delete'), path, keepsFolder: attributes.optional() }),
  z.object({ kind: z.literal('rename'), path, to: path }),
  z.object({ kind: z.literal('rename-folder'), path, to: path }),
]);

function serializeAttributes(given: AttributeUpdate | undefined): object | undefined {
  if (!given) return undefined;
  const { mode, owner, mtimeNs, xattrEdits } = given;
  return { mode, owner, mtimeNs: mtimeNs?.toString(), xattrEdits };
}

export function serializeAction(action: Action): string {
  const { kind, path } = action;
  const to = 'to' in action ? action.to : undefined;
  const attributes = 'attributes' in action ? action.attributes : undefined;
  const write = action.kind === 'write' && {
    fileKind: action.fileKind,
    size: action.snapshot.size,
    pieces: survivingPieces(action.snapshot),
    staging: action.snapshot.staging.name,
    renamed: action.renamed,
  };
  return JSON.stringify({
    kind,
    path,
    to,
    attributes: serializeAttributes(attributes),
    update: action.kind === 'attributes' ? serializeAttributes(action.update) : undefined,
    keepsFolder: action.kind === 'delete' ? serializeAttributes(action.keepsFolder) : undefined,
    ...write,
  });
}

/** Throws if the text is not a whole action. */
export function parseAction(
  text: string,
  target: Stored | undefined,
  staged: (name: string) => Pick<Snapshot, 'staging' | 'inline'>,
): Action {
  const action = serializedAction.parse(JSON.parse(text));
  if (action.kind === 'rename') {
    if (!target) throw new Error('Its target is missing.');
    return { ...action, target };
  }
  if (action.kind !== 'write') return action;
  const { size, pieces, staging, ...rest } = action;
  return { ...rest, snapshot: { size, pieces, ...staged(staging) } };
}
