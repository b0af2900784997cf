import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { FileProperties } from '../../mounts/stores/store.js';
import type { Job, Step } from './plan.js';
import type { Site, SiteEntry } from './site.js';

type Likeness = 'different' | 'same-bytes' | 'same';

/**
 * If the sizes agree, each file is known by its stored MD5, or else read. With `same-bytes`, a copy would change only the
 * target's properties. A move trusts no stored MD5, since a stale one would cost the only copy of the target's bytes.
 */
export async function compare(job: Job, { from, to, source, existing }: Step): Promise<Likeness> {
  if (existing?.size !== source.size) return 'different';
  // A target that cannot be read can still be replaced.
  const unknown = (): undefined => undefined;
  const [wanted, held] = await Promise.all([
    propertiesOf(job.from, from, source),
    propertiesOf(job.to, to, existing).catch(unknown),
  ]);
  const [ourMd5, theirMd5] = job.checkMd5 && !job.move ? [wanted?.md5, held?.md5] : [];
  const algorithm = (ourMd5 ?? theirMd5) ? 'md5' : 'sha256';
  const [ours, theirs] = await Promise.all([
    ourMd5 ?? digest(job, job.from, from, algorithm),
    theirMd5 ?? digest(job, job.to, to, algorithm).catch(unknown),
  ]);
  if (ours !== theirs) return 'different';
  if (!wanted || !held) return 'same';
  const carried = [wanted.headers, wanted.metadata, wanted.tier ?? held.tier];
  return isDeepStrictEqual(carried, [held.headers, held.metadata, held.tier]) ? 'same' : 'same-bytes';
}

async function propertiesOf(site: Site, path: string, { properties }: SiteEntry): Promise<FileProperties | undefined> {
  if (properties || site.id === 'file:') return properties;
  const reading = await site.read(path, { withProperties: true, maxBytes: 0 });
  reading.close();
  return reading.properties;
}

async function digest({ signal }: Job, site: Site, path: string, algorithm: string): Promise<string> {
  const [hash, reading] = [createHash(algorithm), await site.read(path)];
  try {
    for await (const chunk of reading.bytes) {
      signal?.throwIfAborted();
      hash.update(chunk);
    }
  } finally {
    reading.close();
  }
  return hash.digest('base64');
}
