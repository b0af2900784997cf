/** Reads a mounts file, in YAML or JSON. A refusal gives the line, and never quotes it: it may hold a credential. */
import { isAlias, isCollection, isMap, isNode, isPair, isScalar, isSeq } from 'yaml';
import { Lexer, LineCounter, parseDocument, visit, type Document } from 'yaml';
import type { MountRequest } from '../../mounts/definition/definition.js';
import { mountFlags } from '../../mounts/definition/mount-flags.js';
import { shortFlagOptions } from '../../mounts/definition/short-flags.js';
import { defineScope, type ScopeDefinition } from '../../secrets/scope-definition.js';
import { messageOf } from '../../base/thrown.js';
import { DaemonError, invalid } from '../daemon-error.js';
import { FileShape, sameKey, type MountEntry } from './shape.js';

/** Something from the file, with the way to say where it came from. */
export interface Declared<Value> {
  readonly value: Value;
  /** The same failure, with the file and the line before its message. */
  readonly blame: (error: unknown) => Error;
}

export interface MountsFile {
  readonly scopes: readonly Declared<ScopeDefinition>[];
  /** Undefined if the file has no such list, as when it was cut short. */
  readonly mounts: readonly Declared<MountRequest>[] | undefined;
}

/** The parser runs inside the daemon, and its time grows with the square of a map's size. */
const MOST_TOKENS = 100_000;
const MOST_EXPANDED_NODES = 200_000;

type Path = readonly PropertyKey[];

export function parseMountsFile(name: string, text: string): MountsFile {
  const lines = new LineCounter();
  // Text copied from a web page is indented with no-break spaces, and editors allow comment lines in JSON.
  const plain = text.replaceAll('\u00A0', ' ').replace(/^[ \t]*\/\/.*$/gm, '');
  assertFewTokens(name, plain);
  const document = parseDocument(plain, {
    schema: 'failsafe',
    customTags: ['null'],
    merge: true,
    lineCounter: lines,
    logLevel: 'error',
  });
  const refuse = (offset: number, message: string): DaemonError =>
    invalid(`${name}, line ${lines.linePos(offset).line}: ${message}`);
  const locate = <Value>(path: Path, read: () => Value): Declared<Value> => {
    const blame = (error: unknown): Error => refuse(offsetOf(document, path), messageOf(error));
    try {
      return { value: read(), blame };
    } catch (error) {
      throw blame(error);
    }
  };

  const [fault] = [...document.errors, ...document.warnings];
  if (fault) {
    const kind = fault.code.toLowerCase().replaceAll('_', ' ');
    throw refuse(fault.pos[0], `This is not valid YAML or JSON (${kind}); check the indentation, commas and quotes.`);
  }
  if (!isMap(document.contents) || document.contents.items.length === 0) {
    throw refuse(0, 'The file must have a list of "mounts", of "scopes" or both, as "dbfs export" prints.');
  }
  const parsed = FileShape.safeParse(locate([], (): unknown => expanded(document)).value, { reportInput: true });
  if (!parsed.success) {
    const { path = [], input, code, message = '' } = parsed.error.issues[0] ?? {};
    const key = path.at(-1);
    const subject = typeof key !== 'string' ? 'This item' : /^[\w.-]{1,80}$/.test(key) ? `"${key}"` : 'This key';
    throw refuse(
      offsetOf(document, path),
      `${subject} ${input === undefined && code !== 'custom' ? 'is missing' : message}.`,
    );
  }
  const { scopes = [], mounts } = parsed.data;
  return {
    scopes: scopes.map((scope, index) => locate(['scopes', index], () => defineScope(scope.name, scope))),
    mounts: mounts?.map((mount, index) => locate(['mounts', index], () => toRequest(mount))),
  };
}

function assertFewTokens(name: string, text: string): void {
  const tokens = new Lexer().lex(text);
  for (let count = 0; !tokens.next().done; count++) {
    if (count < MOST_TOKENS) continue;
    throw invalid(`${name} has more in it than about 1,000 mounts take, which is the limit; split it.`);
  }
}

/** The library's own guard counts the uses of one alias. What matters is how large the file gets when they are written out. */
function expanded(document: Document): unknown {
  const sizes = new Map<unknown, number>();
  const sizeOf = (node: unknown): number => {
    if (!sizes.has(node)) {
      // An alias inside what it names has no end.
      sizes.set(node, Infinity);
      const parts = isAlias(node)
        ? [anchored.get(node)]
        : isPair(node)
          ? [node.key, node.value]
          : isCollection(node)
            ? node.items
            : [];
      sizes.set(
        node,
        parts.reduce((sum: number, part) => sum + sizeOf(part), 1),
      );
    }
    return sizes.get(node) ?? 0;
  };
  const [anchors, anchored] = [new Map<string, unknown>(), new Map<unknown, unknown>()];
  visit(document, {
    Alias: (_, node) => void anchored.set(node, anchors.get(node.source)),
    Value: (_, node) => void (node.anchor && anchors.set(node.anchor, node)),
  });
  if (sizeOf(document.contents) <= MOST_EXPANDED_NODES) return document.toJS({ maxAliasCount: -1 });
  throw new Error('With its aliases written out, the file is far larger than 1,000 mounts, which is the limit.');
}

function toRequest(mount: MountEntry): MountRequest {
  const { mountPoint, source, metadataTtl, syncAppends } = mount;
  const options = { ...mount.options, ...shortFlagOptions(source, mount) };
  return {
    mountPoint,
    source,
    options,
    ...mountFlags({ ...mount, metadataTtlSeconds: metadataTtl, syncAppendsSeconds: syncAppends }),
  };
}

/** Where the path's last step that exists begins. */
function offsetOf(document: Document, path: Path): number {
  let node: unknown = document.contents;
  let offset = 0;
  for (const step of path) {
    const pair = isMap(node) ? node.items.findLast(({ key }) => isScalar(key) && sameKey(key.value, step)) : undefined;
    node = isSeq(node) ? node.items[Number(step)] : pair?.value;
    const start = pair?.key ?? node;
    if (isNode(start)) offset = start.range?.[0] ?? offset;
  }
  return offset;
}
