/** What is said when Entra ID or Key Vault does not answer. */
import pTimeout from 'p-timeout';
import { printable } from '../base/printable.js';
import { SecretError } from './secret-error.js';

/** Short enough that a bad mount is refused within ten seconds. */
export const REPLY_TIMEOUT_MS = 6000;

export function unreachable(service: string, error: unknown): SecretError {
  const cause =
    error instanceof Error ? error.message || ('code' in error ? String(error.code) : error.name) : 'failed';
  const fix = /certificate/i.test(cause)
    ? 'if a private authority signed it, name that in NODE_EXTRA_CA_CERTS'
    : 'check the address, the network and HTTPS_PROXY';
  return new SecretError('TEMPORARILY_UNAVAILABLE', `${service} cannot be reached (${printable(cause)}); ${fix}.`);
}

/** The failure for a status that only says "not now". Undefined for any other. */
export function busyOrDown(service: string, status: number): SecretError | undefined {
  if (status !== 408 && status !== 429 && status < 500) return undefined;
  return new SecretError('TEMPORARILY_UNAVAILABLE', `${service} is busy or down (HTTP ${status}); try again later.`);
}

/** Gives up in time even where the SDK does not pass the signal on. */
export function withDeadline<T>(
  service: string,
  call: (signal: AbortSignal) => Promise<T>,
  timeoutMs = REPLY_TIMEOUT_MS,
): Promise<T> {
  const late = new AbortController();
  return pTimeout(call(late.signal), {
    milliseconds: timeoutMs,
    fallback: () => {
      late.abort();
      throw unreachable(service, new Error(`no answer within ${timeoutMs / 1000} s`));
    },
  });
}
