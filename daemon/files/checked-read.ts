import { createHash } from 'node:crypto';
import { DaemonError } from '../daemon-error.js';
import type { Bytes, Reading, ReadOptions, Site } from './site.js';

/** The same bytes, hashed as they pass. `atEnd` gets the digest in base64, and may throw in place of their end. */
export function hashed(
  { bytes, after }: Pick<Reading, 'bytes' | 'after'>,
  algorithm: 'md5' | 'sha256',
  atEnd?: (digest: string) => void,
): Pick<Reading, 'bytes' | 'after' | 'md5To'> {
  const hash = createHash(algorithm);
  async function* through(rest: Bytes, head: Bytes = []): AsyncIterable<Buffer> {
    for await (const chunk of head) hash.update(chunk);
    for await (const chunk of rest) {
      hash.update(chunk);
      yield chunk;
    }
    atEnd?.(hash.copy().digest('base64'));
  }
  return {
    bytes: through(bytes),
    after: after && ((head) => through(after(head), head.bytes)),
    md5To: algorithm === 'md5' ? () => hash.copy().digest('base64') : undefined,
  };
}

/**
 * A whole file with its properties. If they have an MD5, the bytes throw at their end unless they match it. With `checkMd5`
 * off they have none, so that a stale one is not carried on.
 */
export async function checkedRead(
  site: Site,
  path: string,
  options: ReadOptions & { checkMd5: boolean },
): Promise<Reading> {
  const reading = await site.read(path, { ...options, withProperties: true });
  const { properties } = reading;
  if (!properties?.md5) return reading;
  if (!options.checkMd5) return { ...reading, properties: { ...properties, md5: undefined } };
  const check = (md5: string): void => {
    if (md5 === properties.md5) return;
    const fix = "if the MD5 is known to be stale, turn the check off with --no-check-md5, or with dbutils' checkMd5";
    throw new DaemonError('DATA_LOSS', `${site.show(path)} does not match the MD5 that is stored with it; ${fix}.`);
  };
  return { ...reading, ...hashed(reading, 'md5', check) };
}
