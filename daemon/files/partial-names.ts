/**
 * The hidden files that downloads are written to, beside their targets.
 *
 * One that can be resumed has in its name a digest of its target's name, and one of the version that it holds the start of.
 * That counts only until the machine restarts, since a power cut can leave zeros in what was not synced.
 */
import { createHash, randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { RESUMABLE } from './protocol.js';

/** How all their names start. */
export const HIDDEN = '.dbfs-';

const digest = (text: string): string => createHash('sha256').update(text).digest('hex').slice(0, 24);
const unique = (): string => randomUUID().slice(-12);

export function partialFor(path: string): string {
  return posix.join(posix.dirname(path), `${HIDDEN}${unique()}.partial`);
}

export interface ResumableNames {
  readonly partial: string;
  /** How the paths begin of those for the same target, and of those that also hold the same version. */
  readonly sameTarget: string;
  readonly sameVersion: string;
}

export function resumableFor(path: string, source: string): ResumableNames {
  const boot = readFileSync('/proc/sys/kernel/random/boot_id', 'utf8');
  const sameTarget = posix.join(posix.dirname(path), `${HIDDEN}${digest(posix.basename(path))}-`);
  const sameVersion = `${sameTarget}${digest(boot + source)}-`;
  return { partial: sameVersion + unique() + RESUMABLE, sameTarget, sameVersion };
}
