/** Adding to an append blob. Each request is conditional on the version and on the position that it was written for. */
import { AzureError } from '../azure/azure-error.js';
import { bodyOf, piecesOf } from '../content.js';
import { endOf } from '../ranges.js';
import { hasCode, StoreError } from '../store-error.js';
import type { ByteRange, Commit, Content } from '../store.js';
import type { Container } from './container.js';
import { appendBlockRequest, settingsHeaders } from './requests.js';
import { etagOf, type Properties } from './properties.js';

/** What every version of the API takes in one Append Block. */
const LARGEST_BLOCK = 4 << 20;
/** Stands for a version that we made, but that was replaced before we heard its ETag. */
const OVERTAKEN = '"0x0"';

export async function appendTo(
  container: Container,
  name: string,
  old: Properties,
  content: Content,
  commit: Commit,
): Promise<Properties> {
  const changed = content.spans({ offset: 0, length: Math.min(old.size, content.size) });
  const keepsOld = async (): Promise<boolean> => {
    for (const span of changed)
      if (
        span.origin !== 'base' &&
        !(await holds(container, name, (await container.head(name))?.etag ?? old.etag, content, span))
      )
        return false;
    return true;
  };
  if (content.size < old.size || !(commit.onlyAdds || (await keepsOld()))) {
    throw new StoreError('EPERM', `${container.quote(name)} is an append blob, which can only be added to.`);
  }
  let { etag } = old;
  for (let offset = old.size; offset < content.size; offset += LARGEST_BLOCK) {
    const range = { offset, length: Math.min(LARGEST_BLOCK, content.size - offset) };
    try {
      etag = await appendBlock(container, name, { ...old, etag }, content, range);
    } catch (error) {
      // Another writer may have added the very same bytes, so they count as ours only if an attempt of ours may have worked.
      const uncertain = commit.repeated || (error instanceof AzureError && error.repeated);
      if (!uncertain || !hasCode(error, 'ESTALE')) throw error;
      const found = await container.head(name);
      if (!found || found.appendBlobSince !== old.appendBlobSince || found.size < endOf(range)) throw error;
      if (!(await holds(container, name, found.etag, content, range))) throw error;
      etag = found.size === endOf(range) ? found.etag : OVERTAKEN;
    }
  }
  return container.remember(name, { ...old, etag, size: content.size, lastModifiedMs: Date.now() });
}

/** The version that a commit replaces, if that is an append blob. A repeated commit may have made it grow already. */
export async function appendBlobOf(
  container: Container,
  name: string,
  commit: Commit,
): Promise<Properties | undefined> {
  const { repeated, replaces, replacedSize } = commit;
  if (replaces === undefined || commit.unrelated) return undefined;
  const old = await container.version(name, replaces).catch(async (error: unknown) => {
    const found = repeated && hasCode(error, 'ESTALE') ? await container.head(name) : undefined;
    if (found?.appendBlobSince === undefined || replacedSize === undefined) throw error;
    return { ...found, etag: replaces, size: replacedSize };
  });
  return old.appendBlobSince === undefined ? undefined : old;
}

async function appendBlock(
  container: Container,
  name: string,
  { etag, encryptionScope }: Properties,
  content: Content,
  range: ByteRange,
): Promise<string> {
  const request = appendBlockRequest(container.urlOf(name), etag, range.offset);
  const headers = { ...request.headers, ...settingsHeaders({ encryptionScope }) };
  const body = bodyOf(content, range);
  return etagOf(await container.gateway.send({ ...request, headers, body }));
}

async function holds(
  container: Container,
  name: string,
  etag: string,
  content: Content,
  range: ByteRange,
): Promise<boolean> {
  let { offset } = range;
  for await (const piece of piecesOf(content, range)) {
    const stored: Buffer[] = [];
    await container.read(name, etag, { offset, length: piece.length }, (chunk) => stored.push(Buffer.from(chunk)));
    if (!Buffer.concat(stored).equals(piece)) return false;
    offset += piece.length;
  }
  return true;
}
