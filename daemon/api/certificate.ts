import { createSecureContext, type SecureContextOptions } from 'node:tls';
import { messageOf } from '../../base/thrown.js';
import { readTextFile } from '../../mounts/definition/text-file.js';
import { invalid } from '../daemon-error.js';
import type { Settings } from '../settings.js';

const MOST_BYTES = 1024 * 1024;

export type Certificate = Pick<SecureContextOptions, 'cert' | 'key'>;

/** Undefined if TCP is to be served without TLS. */
export async function readCertificate({ tlsCert, tlsKey }: Settings): Promise<Certificate | undefined> {
  if (!tlsCert || !tlsKey) return undefined;
  const [cert, key] = await Promise.all([tlsCert, tlsKey].map((file) => readTextFile(file, MOST_BYTES)));
  try {
    if (!cert || !key) throw new Error('one is empty');
    createSecureContext({ cert, key });
    return { cert, key };
  } catch (error) {
    throw invalid(
      `${tlsCert} and ${tlsKey} are not a PEM certificate and its key with no passphrase (${messageOf(error)}).`,
    );
  }
}
