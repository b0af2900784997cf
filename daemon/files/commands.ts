/** The file commands, for the `dbfs` command and for `dbutils` in every language. */
import { DaemonError, invalid } from '../daemon-error.js';
import { checkedRead } from './checked-read.js';
import { copyOrMove } from './copy.js';
import { described, existing, listing } from './listing.js';
import { locate } from './locate.js';
import type { Command } from './protocol.js';
import { remove, removeSelected } from './remove.js';
import { scopeOf, type Session } from './session.js';
import type { Location } from './site.js';
import { FILES_AT_ONCE } from './transfer.js';
import { warm } from './warm.js';

/** False only if `rm` has found nothing to remove. */
export async function runCommand(command: Command, session: Session): Promise<boolean> {
  const found = await dispatch(command, session).catch(async (error: unknown) => {
    await session.places.disk.flush().catch(() => {});
    throw error;
  });
  await session.places.disk.flush();
  return found;
}

async function dispatch(command: Command, session: Session): Promise<boolean> {
  const { name, paths } = command;
  if (name === 'cp' || name === 'mv' || name === 'sync') return copyOrMove(command, session).then(() => true);
  if (name === 'warm') return warm(command, session).then(() => true);
  let found = true;
  for (const path of paths) {
    session.signal.throwIfAborted();
    const location = await locate(session.places, path, command.shell ? 'absolute-dbfs' : 'dbfs');
    if (name === 'rm') found = await rm(location, command, session);
    else if (name === 'mkdirs') await location.site.mkdirs(location.path);
    else if (name === 'stat') await session.call('rows', [[await described(location)]]);
    else await { ls, cat, put }[name](location, command, session);
  }
  return found;
}

async function ls(location: Location, { recursive }: Command, { call }: Session): Promise<void> {
  for await (const rows of listing(location, recursive)) await call('rows', [rows]);
}

async function cat(location: Location, { maxBytes, checkMd5 = true }: Command, { call }: Session): Promise<void> {
  const { site, path } = location;
  const { kind } = await existing(location);
  if (kind !== 'file') {
    throw invalid(
      `${site.show(path)} is ${kind === 'folder' ? 'a folder' : 'not a regular file'}, so it cannot be read.`,
    );
  }
  const reading = await (maxBytes === undefined
    ? checkedRead(site, path, { checkMd5 })
    : site.read(path, { maxBytes }));
  try {
    for await (const chunk of reading.bytes) await call('output', [], [chunk]);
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
    for (let next = await call('input', []); next.parts.length > 0; next = await call('input', [])) yield* next.parts;
  }
  await site.write(path, input(), { overwrite: overwrite === true, vacant: entry ? 0 : 1 });
}

async function rm(location: Location, command: Command, session: Session): Promise<boolean> {
  const { shell, recursive = false, force, missingOk } = command;
  const { counts, signal } = session;
  const scope = scopeOf(command, session);
  const name = location.site.show(location.path);
  if (shell && location.role === 'mount-point' && !location.link && !(recursive && force)) {
    const fix = 'give -r and --force to delete all its files for good, or use "dbfs unmount", which keeps them';
    throw invalid(`${name} is a whole mount or container; ${fix}.`);
  }
  const removed =
    scope.report || !scope.filter.selectsAll
      ? await removeSelected(location, recursive, { ...scope, jobs: FILES_AT_ONCE, counts, signal })
      : await remove(location, recursive, { signal, onFile: () => void counts.removed++ });
  if (removed || !shell || missingOk || location.role !== 'ordinary') return removed;
  throw new DaemonError('RESOURCE_DOES_NOT_EXIST', `${name} does not exist.`);
}
