/** The file commands, for the `dbfs` command and for `dbutils` in every language. */
import { posix } from 'node:path';
import { DaemonError, invalid } from '../daemon-error.js';
import type { CallClient } from './client-disk.js';
import { existing, listing } from './listing.js';
import { locate, type Places } from './locate.js';
import type { Command, Counts } from './protocol.js';
import { remove } from './remove.js';
import type { Location } from './site.js';
import { transfer } from './transfer.js';

export interface Session {
  readonly places: Places;
  readonly call: CallClient;
  readonly counts: Counts;
  readonly signal: AbortSignal;
}

/** False only if `rm` has found nothing to remove. */
export async function runCommand(command: Command, session: Session): Promise<boolean> {
  const { name, paths } = command;
  if (name === 'cp' || name === 'mv') return copy(command, session).then(() => true);
  let found = true;
  for (const path of paths) {
    session.signal.throwIfAborted();
    const location = await locate(session.places, path, 'dbfs');
    if (name === 'rm') found = await rm(location, command);
    else if (name === 'mkdirs') await location.site.mkdirs(location.path);
    else if (name === 'ls') for await (const rows of listing(location)) await session.call('rows', [rows]);
    else await (name === 'cat' ? cat : put)(location, command, session);
  }
  return found;
}

async function cat(location: Location, { maxBytes }: Command, { call }: Session): Promise<void> {
  const { site, path } = location;
  const { kind } = await existing(location);
  if (kind !== 'file') {
    throw invalid(
      `${site.show(path)} is ${kind === 'folder' ? 'a folder' : 'not a regular file'}, so it cannot be read.`,
    );
  }
  const reading = await site.read(path, maxBytes);
  try {
    for await (const chunk of reading.bytes) await call('output', [], chunk);
  } finally {
    reading.close();
  }
}

async function put({ site, path, mustBeFolder }: Location, { overwrite }: Command, { call }: Session): Promise<void> {
  const entry = await site.stat(path);
  if (mustBeFolder || entry?.kind === 'folder')
    throw invalid(`${site.show(path)} names a folder; add the file's name.`);
  if (entry && !overwrite) {
    throw new DaemonError('RESOURCE_ALREADY_EXISTS', `${site.show(path)} already exists, and overwrite was not given.`);
  }
  async function* input(): AsyncIterable<Buffer> {
    for (let next = await call('input', []); next.bytes.length > 0; next = await call('input', [])) yield next.bytes;
  }
  await site.write(path, input(), { overwrite: overwrite === true });
}

async function rm(location: Location, { shell, recursive = false, force }: Command): Promise<boolean> {
  const name = location.site.show(location.path);
  if (shell && location.role === 'mount-point' && !location.link && !(recursive && force)) {
    const fix = 'give -r and --force to delete all its files for good, or use "dbfs unmount", which keeps them';
    throw invalid(`${name} is a whole mount or container; ${fix}.`);
  }
  const removed = await remove(location, recursive);
  if (removed || !shell || location.role !== 'ordinary') return removed;
  throw new DaemonError('RESOURCE_DOES_NOT_EXIST', `${name} does not exist.`);
}

async function copy(command: Command, { places, counts, signal }: Session): Promise<void> {
  const { name, paths, shell, recursive = false, overwrite = true, jobs } = command;
  const sources: Location[] = [];
  for (const path of paths) sources.push(await locate(places, path, shell ? 'file' : 'dbfs'));
  const local = sources.some(({ site, link }) => site === places.disk || link?.site === places.disk);
  const target = sources.pop();
  if (!target || sources.length === 0) throw usage('Name a source and a target; --help shows the usage.');
  refuseEqualNames(sources);
  const stopAtFirst = local && command.stopAtFirst;
  const options = { move: name === 'mv', inside: sources.length > 1, recursive, overwrite, stopAtFirst, jobs };
  for (const source of sources) await transfer(source, target, { ...options, counts, signal });
}

/** The second would replace the first, which a move has by then deleted. */
function refuseEqualNames(sources: readonly Location[]): void {
  const names = new Set<string>();
  for (const source of sources) {
    const name = posix.basename((source.link ?? source).path);
    if (names.has(name)) throw usage(`Two sources are named ${name}, so one would replace the other.`);
    names.add(name);
  }
}

/** The command exits 2 for this code. */
function usage(message: string): DaemonError {
  return new DaemonError('BAD_REQUEST', message);
}
