/** The file commands that only look: `ls`, `du` and `stat`. */
import { listRows } from '../../daemon/client/command.js';
import type { ListingRow } from '../../daemon/files/protocol.js';
import { formatSize } from '../../daemon/size.js';
import type { OptionFlags } from '../hadoop-options.js';
import { print, printJson, printTable } from '../terminal.js';
import { run } from './actions.js';

export interface ViewFlags extends OptionFlags {
  readonly long?: true;
  readonly recursive?: true;
  readonly humanReadable?: true;
  readonly summarize?: true;
  readonly json?: true;
}

interface Usage {
  readonly path: string;
  bytes: number;
  files: number;
}

const isDir = ({ name }: ListingRow): boolean => name.endsWith('/');
const time = (ms: number): string => new Date(ms).toISOString().replace(/\.\d+Z$/, 'Z');
const size = (bytes: number, flags: ViewFlags): string => (flags.humanReadable ? formatSize(bytes) : String(bytes));

export async function ls(path: string, flags: ViewFlags): Promise<void> {
  const rows = await listRows((hooks) => run({ name: 'ls', paths: [path], recursive: flags.recursive }, flags, hooks));
  if (flags.json) return printJson(rows.map((row) => ({ ...row, isDir: isDir(row) })));
  if (!flags.long) return rows.forEach(({ name }) => print(name));
  printTable(
    rows.map((row) => [isDir(row) ? 'dir' : 'file', size(row.size, flags), time(row.modificationTime), row.name]),
    [1],
  );
}

export async function du(paths: string[], flags: ViewFlags): Promise<void> {
  const sums: Usage[] = [];
  for (const path of paths) for (const usage of await usageOf(path, flags)) sums.push(usage);
  if (flags.json) return printJson(sums);
  printTable(
    sums.map(({ path, bytes, files }) => [size(bytes, flags), String(files), path]),
    [0, 1],
  );
}

/** Each folder directly in the path, and then the whole. Only the sums are kept. */
async function usageOf(path: string, flags: ViewFlags): Promise<Usage[]> {
  const [whole, folders] = [{ path, bytes: 0, files: 0 }, new Map<string, Usage>()];
  const folder = (name: string): Usage => {
    const usage = folders.get(name) ?? { path: path.replace(/\/*$/, '/') + name, bytes: 0, files: 0 };
    folders.set(name, usage);
    return usage;
  };
  const add = (row: ListingRow): void => {
    const top = flags.summarize ? undefined : /^[^/]+(?=\/)/.exec(row.name)?.[0];
    for (const usage of top === undefined ? [whole] : [whole, folder(top)]) {
      usage.bytes += row.size;
      usage.files += isDir(row) ? 0 : 1;
    }
  };
  await run({ name: 'ls', paths: [path], recursive: true }, flags, { rows: (rows) => rows.forEach(add) });
  return [...[...folders.keys()].sort().map(folder), whole];
}

export async function stat(path: string, flags: ViewFlags): Promise<void> {
  for (const { facts, ...row } of await listRows((hooks) => run({ name: 'stat', paths: [path] }, flags, hooks))) {
    const { headers = {}, metadata, createdMs, etag, md5, tier } = facts ?? {};
    const named = Object.entries(headers).map(([name, value]) => [camelCase(name), value] as const);
    const shown = { ...row, isDir: isDir(row), creationTime: createdMs, etag, md5, tier, ...Object.fromEntries(named) };
    if (flags.json) return printJson({ ...shown, metadata });
    const lines = Object.entries({
      path: row.path,
      kind: isDir(row) ? 'dir' : 'file',
      size: String(row.size),
      modified: time(row.modificationTime),
      created: createdMs === undefined ? undefined : time(createdMs),
      etag,
      md5,
      tier,
      ...headers,
    }).flatMap(([name, value]) => (value === undefined ? [] : [[name, value]]));
    printTable([...lines, ...Object.entries(metadata ?? {}).map(([key, value]) => ['metadata', `${key}=${value}`])]);
  }
}

function camelCase(header: string): string {
  return header.replace(/-(.)/g, (_, first: string) => first.toUpperCase());
}
