/** One file's way to its target: within the store where that can be, and else through this machine. */
import { DaemonError } from '../daemon-error.js';
import { checkedRead, hashed } from './checked-read.js';
import { rememberCopy, rememberDigest, versionName } from './compare.js';
import type { Job, Step } from './plan.js';
import type { Bytes, Head, Writing } from './site.js';

/** A smaller download is sooner made again than looked for. */
const RESUMED_FROM = 8 << 20;

/** `vacant` is as in `Writing`. A move deletes the source once the target is durable. */
export async function copyFile(job: Job, step: Step, vacant: number): Promise<void> {
  const { from, source, existing } = step;
  const writing = { overwrite: existing !== undefined, vacant, mtimeMs: job.move ? source.mtimeMs : undefined };
  const version = (await copyInStore(job, step, writing)) ?? (await send(job, step, writing));
  if (!job.move) return;
  await job.to.flush?.();
  if (await job.from.removeVersion(from, version)) return;
  throw new DaemonError('RESOURCE_CONFLICT', `${job.from.show(from)} changed while it was moved, so it was kept.`);
}

/** Resolves to the version that was copied. Not with `checkMd5` off, as it would carry a stale MD5 on. */
async function copyInStore(job: Job, step: Step, writing: Writing): Promise<string | undefined> {
  const { from, to, checkMd5, signal, counts } = job;
  if (from.id !== to.id || !checkMd5) return undefined;
  const versions = await to.copy?.(step.from, step.to, { ...writing, listed: step.source, signal });
  if (!versions) return undefined;
  counts.bytes += step.source.size;
  if (!job.move && !step.source.properties?.md5) rememberCopy(job, step, versions);
  return versions.from;
}

async function send(job: Job, step: Step, writing: Writing): Promise<string> {
  const { from, to, checkMd5, counts } = job;
  const toDisk = to.id === 'file:';
  const reading = await checkedRead(from, step.from, { checkMd5, listed: step.source, withMd5: !toDisk, lent: true });
  const { version, properties } = reading;
  const name = versionName(from, step.from, version);
  const isUnknown = !job.move && properties !== undefined && !properties.md5;
  const { bytes, after, md5To } =
    isUnknown && toDisk
      ? hashed(reading, 'sha256', (digest) => rememberDigest(job, name, reading, 'sha256', digest))
      : reading;
  async function* counted(chunks: Bytes): AsyncIterable<Buffer> {
    for await (const chunk of chunks) {
      job.signal?.throwIfAborted();
      counts.bytes += chunk.length;
      yield chunk;
    }
  }
  const resume = after && {
    source: name,
    after(head: Head): Bytes {
      counts.bytes += head.size;
      return counted(after(head));
    },
  };
  const more = { properties, md5To, resume: step.source.size >= RESUMED_FROM ? resume : undefined };
  const made = await to.write(step.to, counted(bytes), { ...writing, ...more }).finally(() => reading.close());
  if (isUnknown && made !== undefined && reading.isIntact?.()) rememberCopy(job, step, { from: version, to: made });
  return version;
}
