/**
 * Copies objects that refer to each other into another process, whose code may be newer.
 *
 * Plain data is copied as it is. An instance of a class is made anew by its `Kind`, and then given the public fields that
 * it had, so a field that the old code lacked keeps its initial value. Anything else is refused, never left out: an
 * unknown class, a function, a promise, and a field that the new code does not have.
 */
import { deserialize, serialize } from 'node:v8';

export interface Kind<T extends object = object, Key = unknown, Hidden = unknown> {
  readonly name: string;
  is(value: object): boolean;
  /** What `make` needs, as plain data with no instance in it. */
  keyOf?(value: T): Key;
  make(key: Key): T;
  /** The public fields that stay as `make` left them. */
  readonly omit?: readonly string[] | 'all';
  /** Fields that older code sends, and that nothing needs any more. */
  readonly retired?: readonly string[];
  /** What is not in public fields. */
  save?(value: T): Hidden;
  /** All instances exist by then and have their public fields, but others may not have been loaded. */
  load?(value: T, hidden: Hidden): void;
}

/** The instances of one kind. A field's column has one value if all have the same, as most do. */
interface Table {
  readonly kind: string;
  /** By these the instances are referred to. */
  readonly numbers: number[];
  readonly keys: unknown[];
  readonly hidden: unknown[];
  readonly columns: { readonly field: string; values: unknown[] }[];
}

/** An instance is spelled as its number in a box, which no plain data has, and which is far cheaper than an object. */
const referenceTo = (number: number): object => Object(number) as object;

const isPlain = (value: object): boolean => Object.getPrototypeOf(value) === Object.prototype;

/** Copies plain data, with whatever `replace` gives in place of an object. What was one object stays one. */
function copier(replace: (value: object) => object | undefined): (value: unknown) => unknown {
  const copies = new Map<object, unknown>();
  const begin = <Made>(value: object, made: Made): Made => (copies.set(value, made), made);
  const copy = (value: unknown): unknown => {
    if (typeof value === 'function') throw new Error(`the function ${value.name} cannot be handed over`);
    if (typeof value !== 'object' || value === null) return value;
    const known = copies.get(value);
    if (known) return known;
    const other = replace(value);
    if (other) return begin(value, other);
    if (Buffer.isBuffer(value)) return begin(value, Buffer.from(value));
    if (Array.isArray(value)) return begin(value, value.map(copy));
    if (value instanceof Set) return begin(value, new Set([...value].map(copy)));
    if (value instanceof Map) return begin(value, new Map([...value].map(([key, each]) => [copy(key), copy(each)])));
    if (!isPlain(value)) throw new Error(`a ${value.constructor.name} cannot be handed over`);
    const made = begin<Record<string, unknown>>(value, {});
    for (const [field, each] of Object.entries(value)) made[field] = copy(each);
    return made;
  };
  return copy;
}

function newTable({ name, omit = [] }: Kind, first: object): Table {
  const fields = omit === 'all' ? [] : Object.keys(first).filter((field) => !omit.includes(field));
  return { kind: name, numbers: [], keys: [], hidden: [], columns: fields.map((field) => ({ field, values: [] })) };
}

/** Changes nothing. */
export function packGraph(root: unknown, kinds: readonly Kind[]): Buffer {
  const found: { kind: Kind; value: object }[] = [];
  const copy = copier((value) => {
    const kind = kinds.find((each) => each.is(value));
    return kind && referenceTo(found.push({ kind, value }) - 1);
  });
  const packedRoot = copy(root);
  const tables = new Map<Kind, Table>();
  for (const [number, { kind, value }] of found.entries()) {
    const table = tables.get(kind) ?? newTable(kind, value);
    tables.set(kind, table);
    table.numbers.push(number);
    if (kind.keyOf) table.keys.push(kind.keyOf(value));
    if (kind.save) table.hidden.push(copy(kind.save(value)));
    for (const { field, values } of table.columns) values.push(copy((value as Record<string, unknown>)[field]));
  }
  for (const column of [...tables.values()].flatMap(({ columns }) => columns)) {
    const [first] = column.values;
    if (column.values.every((value) => value === first)) column.values = [first];
  }
  return serialize({ root: packedRoot, tables: [...tables.values()] });
}

/** `Root` is what was packed. */
export function unpackGraph<Root>(bytes: Buffer, kinds: readonly Kind[]): { root: Root; instances: object[] } {
  const packed = deserialize(bytes) as { root: unknown; tables: Table[] };
  const instances = new Array<object>(packed.tables.reduce((sum, { numbers }) => sum + numbers.length, 0));
  const tables = packed.tables.map((table) => {
    const kind = kinds.find(({ name }) => name === table.kind);
    if (!kind) throw new Error(`this code knows no ${table.kind}`);
    const made = table.numbers.map((number, row) => (instances[number] = kind.make(table.keys[row])));
    return { ...table, kind, made };
  });
  const copyData = copier((value) => (value instanceof Number ? instances[Number(value)] : undefined));
  const copy = (value: unknown): unknown => (value instanceof Number ? instances[Number(value)] : copyData(value));
  for (const { kind, made, columns } of tables) {
    for (const { field, values } of columns) {
      if (kind.retired?.includes(field)) continue;
      if (made[0] && !(field in made[0])) throw new Error(`this code knows no ${field} of a ${kind.name}`);
      made.forEach((each, row) => ((each as Record<string, unknown>)[field] = copy(values[row % values.length])));
    }
  }
  for (const { kind, made, hidden } of tables) made.forEach((each, row) => kind.load?.(each, copy(hidden[row])));
  return { root: copy(packed.root) as Root, instances };
}
