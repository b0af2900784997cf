/** The keys and values of a mounts file. Each message ends a sentence that starts with the key. */
import { z } from 'zod';

// Every scalar but null is read as text, so that an id such as 0123 or 1e5 stays as it was typed.
const NOT_TEXT = 'must be text; put a {{secrets/SCOPE/KEY}} reference in quotes';
const Text = z.string({ error: ({ input }) => (input === null ? 'has no value' : NOT_TEXT) }).trim();
const Flag = Text.pipe(z.stringbool({ error: 'must be true or false' }));
const Seconds = Text.regex(/^\d+(\.\d+)?\s*s?$/, 'must be a number of seconds').transform(parseFloat);

function optional<Schema extends z.ZodType>(schema: Schema) {
  return z.preprocess((value) => (value === null || value === '' ? undefined : value), schema.optional()).optional();
}

/** `mountPoint`, `mount_point`, `mount-point` and `MountPoint` are one key. */
export function sameKey(a: unknown, b: unknown): boolean {
  const letters = (key: string): string => key.replace(/[\s_-]/g, '').toLowerCase();
  return letters(String(a)) === letters(String(b));
}

function entry<Shape extends z.ZodRawShape>(shape: Shape) {
  const keys = Object.keys(shape);
  const normalizeKeys = (value: unknown, context: z.RefinementCtx): unknown => {
    if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
    const normalized: Record<string, unknown> = {};
    for (const [typed, item] of Object.entries(value)) {
      const key = keys.find((known) => sameKey(known, typed));
      const message = key ? 'is given twice' : `is not one of ${keys.join(', ')}`;
      if (key !== undefined && !(key in normalized)) normalized[key] = item;
      else context.addIssue({ code: 'custom', path: [typed], message });
    }
    return normalized;
  };
  return z.preprocess(normalizeKeys, z.object(shape, { error: `must have keys among ${keys.join(', ')}` }));
}

const Scope = entry({ name: Text, keyVault: optional(Text), identity: optional(Text), clientId: optional(Text) });
const Mount = entry({
  mountPoint: Text,
  source: Text,
  options: optional(z.record(Text, Text, { error: 'must be Hadoop options, one "KEY: VALUE" a line' })),
  readOnly: optional(Flag),
  writeBack: optional(Flag),
  metadataTtl: optional(Seconds),
  sharedLocks: optional(Flag),
  localLocks: optional(Flag),
  syncAppends: optional(Seconds),
  owner: optional(Text),
  enforcePermissions: optional(Flag),
  allContainers: optional(Flag),
  endpoint: optional(Text),
  accountKey: optional(Text),
  sas: optional(Text),
  tenantId: optional(Text),
  clientId: optional(Text),
  clientSecret: optional(Text),
  identity: optional(Text),
});
const LIST = { error: 'must be a list, with "- " before each item' };
export const FileShape = entry({ scopes: optional(z.array(Scope, LIST)), mounts: optional(z.array(Mount, LIST)) });

export type MountEntry = z.output<typeof Mount>;
