import { createHash } from 'node:crypto';
import { DaemonError } from '../daemon-error.js';
import type { Reading, Site, SiteEntry } from './site.js';

/**
 * A whole file with its properties. If they have an MD5, the bytes throw at their end unless they match it. With `checkMd5`
 * off they have none, so that a stale one is not carried on.
 */
export async function checkedRead(site: Site, path: string, checkMd5: boolean, listed?: SiteEntry): Promise<Reading> {
  const reading = await withProperties(site, path, listed);
  const { properties } = reading;
  if (!properties?.md5) return reading;
  if (!checkMd5) return { ...reading, properties: { ...properties, md5: undefined } };
  async function* bytes(): AsyncIterable<Buffer> {
    const hash = createHash('md5');
    for await (const chunk of reading.bytes) {
      hash.update(chunk);
      yield chunk;
    }
    if (hash.digest('base64') === properties?.md5) return;
    const fix = "if the MD5 is known to be stale, turn the check off with --no-check-md5, or with dbutils' checkMd5";
    throw new DaemonError('DATA_LOSS', `${site.show(path)} does not match the MD5 that is stored with it; ${fix}.`);
  }
  return { ...reading, bytes: bytes() };
}

/** Those of a listing save a request, unless the file has changed since. */
async function withProperties(site: Site, path: string, listed: SiteEntry | undefined): Promise<Reading> {
  if (listed?.properties) {
    const reading = await site.read(path);
    if (reading.version === listed.version) return { ...reading, properties: listed.properties };
    reading.close();
  }
  return site.read(path, { withProperties: true });
}
