/** What the arguments of `cp`, `mv` and `sync` mean. transfer.ts does the work. */
import { posix } from 'node:path';
import { DaemonError } from '../daemon-error.js';
import { locate } from './locate.js';
import type { Command } from './protocol.js';
import { scopeOf, type Session } from './session.js';
import type { Location } from './site.js';
import { transfer } from './transfer.js';

interface End extends Location {
  readonly typed: string;
  /** Written as `FOLDER/.`, `.` or `..`. As a source, it stands for the folder's contents. */
  readonly dotted: boolean;
}

export async function copyOrMove(command: Command, session: Session): Promise<void> {
  const { places, memory, counts, signal } = session;
  const { name, paths, shell, recursive = false, into, jobs, checkMd5, prune, force } = command;
  const common = { ...scopeOf(command, session), recursive, jobs, checkMd5, prune, force, memory, counts, signal };
  if (paths.length < 2) throw usage('Name a source and a target; --help shows the usage.');
  if (name === 'sync' && paths.length > 2) throw usage('sync takes one source and one target.');
  const sources: End[] = [];
  for (const typed of paths) {
    signal.throwIfAborted();
    const dotted = shell === true && /(^|^file:|\/)\.\.?\/*$/.test(typed);
    // A storage URI cannot hold a dot as a name.
    const location = await locate(places, typed.replace(/^(\w+:\/\/.+\/)\.$/s, '$1'), shell ? 'local' : 'dbfs');
    sources.push({ ...location, typed, dotted, ...(dotted && { link: undefined, mustBeFolder: true }) });
  }
  const local = sources.some(({ site, link }) => site === places.disk || link?.site === places.disk);
  const [target] = sources.splice(-1) as [End];
  refuseEqualNames(sources.filter(({ dotted }) => !dotted));

  const move = name === 'mv';
  for (const source of sources) {
    const inside = !source.dotted && (into === true || sources.length > 1);
    const folder = shell === true && (await source.site.stat(source.path))?.kind === 'folder';
    if (name !== 'sync' && folder && recursive && target.mustBeFolder && !inside && !source.dotted)
      throw ambiguous(source, target);
    const { overwrite = !(move && folder) } = command;
    const stopAtFirst = local && command.stopAtFirst;
    await transfer(source, target, { ...common, move, inside, overwrite, stopAtFirst });
  }
}

/** A wildcard must not mean one thing when it matches one folder and another when it matches two. */
function ambiguous(source: End, target: End): Error {
  const [from, to] = [source.site.show(source.path), target.site.show(target.path)];
  // A URI as it was typed may hold a SAS.
  const spelling = (source.typed.includes('://') ? from : source.typed).replace(/\/*$/, '/.');
  const fix = `write ${spelling} for its contents, or give --into for the folder itself`;
  return usage(`It is not clear whether the folder ${from} or its contents are to go into ${to}; ${fix}.`);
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
