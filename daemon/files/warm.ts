/** `dbfs warm`. */
import { DaemonError, invalid } from '../daemon-error.js';
import { formatSize } from '../size.js';
import { locate } from './locate.js';
import type { Command } from './protocol.js';
import type { Session } from './session.js';

const MIB = 1024 * 1024;

export async function warm(command: Command, { places, counts, signal }: Session): Promise<void> {
  const paths: string[] = [];
  for (const typed of command.paths) {
    const { site, path } = await locate(places, typed, 'absolute-dbfs');
    if (site.id !== 'dbfs:') throw invalid(`${site.show(path)} is not in one of this daemon's mounts; mount it first.`);
    paths.push(path);
  }
  const tooLarge = (needed: number, capacity: number, cache: string): Error => {
    const flags = `--disk-cache ${Math.ceil(needed / MIB)}M or more, on a disk with that much room (--cache-dir)`;
    const cause = `The files take ${formatSize(needed)} of cache, and the ${cache} cache can hold ${formatSize(capacity)}`;
    const fix = `name fewer, or restart the daemon with ${flags}`;
    return new DaemonError('RESOURCE_EXHAUSTED', `${cause}, so none was fetched; ${fix}.`);
  };
  await places.warm(paths, { counts, signal, tooLarge });
}
