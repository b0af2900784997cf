import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { FileProperties } from '../../mounts/stores/store.js';
import type { Job, Step } from './plan.js';
import type { Site } from './site.js';

/** Reads both files if their sizes agree. With `same-bytes`, a copy would change only the target's properties. */
export async function compare(job: Job, step: Step): Promise<'different' | 'same-bytes' | 'same'> {
  if (step.existing?.size !== step.source.size) return 'different';
  const [ours, theirs] = await Promise.all([
    examine(job, job.from, step.from),
    // A target that cannot be read can still be replaced.
    examine(job, job.to, step.to).catch(() => undefined),
  ]);
  if (ours.digest !== theirs?.digest) return 'different';
  const [wanted, held] = [ours.properties, theirs.properties];
  if (!wanted || !held) return 'same';
  const carried = [wanted.headers, wanted.metadata, wanted.tier ?? held.tier];
  return isDeepStrictEqual(carried, [held.headers, held.metadata, held.tier]) ? 'same' : 'same-bytes';
}

async function examine(
  { from, to, signal }: Job,
  site: Site,
  path: string,
): Promise<{ digest: string; properties: FileProperties | undefined }> {
  const hash = createHash('sha256');
  const reading = await site.read(path, { withProperties: from.id !== 'file:' && to.id !== 'file:' });
  try {
    for await (const chunk of reading.bytes) {
      signal?.throwIfAborted();
      hash.update(chunk);
    }
  } finally {
    reading.close();
  }
  return { digest: hash.digest('hex'), properties: reading.properties };
}
