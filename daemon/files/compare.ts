import { isDeepStrictEqual } from 'node:util';
import type { FileProperties } from '../../mounts/stores/store.js';
import { hashed } from './checked-read.js';
import type { Job, Step } from './plan.js';
import type { Reading, Site, SiteEntry } from './site.js';

type Likeness = 'different' | 'same-bytes' | 'same';
type Algorithm = 'md5' | 'sha256';

interface End {
  readonly site: Site;
  readonly path: string;
  readonly entry: SiteEntry;
  /** Only a blob has any. */
  readonly properties: FileProperties | undefined;
}

/** Names one version of a blob. */
export function versionName(site: Site, path: string, version: string): string {
  return `${site.show(path)}\0${version}`;
}

/** With `same-bytes`, a copy would change only the target's properties. */
export async function compare(job: Job, { from, to, source, existing }: Step): Promise<Likeness> {
  if (existing?.size !== source.size) return 'different';
  const [ours, theirs] = await Promise.all([
    endOf(job.from, from, source),
    // A target that cannot be read can still be replaced.
    endOf(job.to, to, existing).catch(() => undefined),
  ]);
  if (!theirs || !(await hasSameBytes(job, ours, theirs))) return 'different';
  const [wanted, held] = [ours.properties, theirs.properties];
  if (!wanted || !held) return 'same';
  const carried = [wanted.headers, wanted.metadata, wanted.tier ?? held.tier];
  return isDeepStrictEqual(carried, [held.headers, held.metadata, held.tier]) ? 'same' : 'same-bytes';
}

/** For a blob whose bytes have all passed. The second fact tells a version that differs from one that is not known. */
export function rememberDigest(
  { memory }: Job,
  name: string,
  reading: Reading,
  algorithm: Algorithm,
  digest: string,
): void {
  if (!reading.isIntact?.()) return;
  memory?.add(name, algorithm, digest);
  memory?.add(name, algorithm);
}

export function rememberCopy({ memory, from, to }: Job, step: Step, versions: { from: string; to: string }): void {
  memory?.add(...[versionName(from, step.from, versions.from), versionName(to, step.to, versions.to)].sort());
}

/**
 * A blob is read only if it has no MD5 and nothing is remembered of its version. A move trusts no stored MD5, since a stale
 * one would cost the only copy of the target's bytes.
 */
async function hasSameBytes(job: Job, source: End, target: End): Promise<boolean> {
  const { memory, checkMd5, move } = job;
  const md5Of = ({ properties }: End): string | undefined => (checkMd5 && !move ? properties?.md5 : undefined);
  const nameOf = ({ site, path, entry }: End): string => versionName(site, path, entry.version);
  if (md5Of(source) && md5Of(target)) return md5Of(source) === md5Of(target);
  const pair = source.properties && target.properties && [nameOf(source), nameOf(target)].sort();
  if (pair && memory?.has(...pair)) return true;

  const algorithm = (md5Of(source) ?? md5Of(target)) ? 'md5' : 'sha256';
  const digestOf = async (end: End): Promise<string | undefined> =>
    md5Of(end) ?? (end === target ? digest(job, end, algorithm).catch(() => undefined) : digest(job, end, algorithm));
  const [first, second] = source.properties && !md5Of(source) ? [target, source] : [source, target];
  const known = await digestOf(first);
  if (known === undefined) return false;
  const isRemembered = second.properties && !md5Of(second) && memory?.has(nameOf(second), algorithm);
  const same = isRemembered ? memory?.has(nameOf(second), algorithm, known) : known === (await digestOf(second));
  // Two blobs, each of which has now been seen whole under the ETag that was listed.
  if (
    same &&
    pair &&
    algorithm === 'sha256' &&
    [first, second].every((end) => memory?.has(nameOf(end), algorithm, known))
  )
    memory?.add(...pair);
  return same === true;
}

async function endOf(site: Site, path: string, entry: SiteEntry): Promise<End> {
  const { version, properties } = entry.properties ? entry : ((await site.properties?.(path)) ?? entry);
  return { site, path, entry: { ...entry, version }, properties };
}

async function digest(
  job: Job,
  { site, path, entry, properties }: End,
  algorithm: Algorithm,
): Promise<string | undefined> {
  if (site.digest) return site.digest(path, algorithm, job.signal);
  const reading = await site.read(path, { listed: entry, lent: true });
  let result: string | undefined;
  const { bytes } = hashed(reading, algorithm, (digest) => (result = digest));
  try {
    for await (const chunk of bytes) if (chunk.length > 0) job.signal?.throwIfAborted();
  } finally {
    reading.close();
  }
  if (properties && result !== undefined)
    rememberDigest(job, versionName(site, path, reading.version), reading, algorithm, result);
  return result;
}
