/** A Content-Type that we chose by a file's name follows a rename. One that somebody has set stays. */
import mime from 'mime';
import type { AzureRequest } from '../azure/request.js';
import { baseName } from '../paths.js';
import type { FileMove } from '../store.js';
import type { Container } from './container.js';
import { BRIEFLY, isOutage, mayHaveWorked } from './half-done.js';
import { changeOf, isTypedByName, stampOf, withChange } from './metadata.js';
import { etagOf, type Properties } from './properties.js';

export const UNTYPED = 'application/octet-stream';

export function typeByName(name: string): string {
  const base = baseName(name);
  return (base.includes('.') ? mime.getType(base) : null) ?? UNTYPED;
}

/**
 * The last step of a move or a copy, since neither can set a header. `etag` is the version at `to`, and so is the result.
 * The file has arrived by now, so a refusal is no failure. The version carries the move's stamp, by which a repeat knows it.
 */
export async function retype(
  container: Container,
  { from, to, etag }: { readonly from: string; readonly to: string; readonly etag: string },
  move: FileMove,
  requestFor: (wanted: Properties) => AzureRequest,
): Promise<string> {
  const [oldType, newType] = [typeByName(from), typeByName(to)];
  if (oldType === newType) return etag;
  try {
    const version = await container.version(to, etag);
    if (!isTypedByName(version.metadata) || version.headers['content-type'] !== oldType) return etag;
    const headers = { ...version.headers, 'content-type': newType };
    const wanted = { ...version, headers, metadata: withChange(version.metadata, stampOf(move)) };
    const reply = await container.gateway.send(requestFor(wanted), { probe: true });
    return container.remember(to, { ...wanted, etag: etagOf(reply) }).etag;
  } catch (error) {
    if (move.patient && isOutage(error)) throw error;
    const found = mayHaveWorked(error) ? await container.head(to, BRIEFLY).catch(() => undefined) : undefined;
    return found && changeOf(found.metadata) === stampOf(move) ? found.etag : etag;
  }
}
