/** The journal's tables, and how a change is stored in them. docs/architecture.md describes the format. */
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
