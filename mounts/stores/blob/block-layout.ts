import { AzureError } from '../azure/azure-error.js';
import type { SendOptions } from '../azure/gateway.js';
import type { CommittedBlock } from './block-plan.js';
import { isMissingBlob, type Container } from './container.js';
import type { IdRules } from './staged-blocks.js';

export const ID_BYTES = 18;

/** The blocks of one version of a blob. */
export interface BlockLayout extends IdRules {
  /** Empty if they cannot be reused. */
  readonly committed: readonly CommittedBlock[];
}

export const NO_BLOCKS: BlockLayout = { committed: [], idBytes: ID_BYTES, ids: new Set() };

export function layoutOf(committed: readonly CommittedBlock[], otherIds: readonly string[] = []): BlockLayout {
  const ids = new Set([...committed.map(({ id }) => id), ...otherIds]);
  const [sample] = ids;
  return { committed, ids, idBytes: sample === undefined ? ID_BYTES : bytesOf(sample) };
}

/** Asks Azure. With no `etag` there is no version yet, but another writer may have staged blocks. */
export async function fetchLayout(
  container: Container,
  name: string,
  etag: string | undefined,
  options?: SendOptions,
): Promise<BlockLayout> {
  const [version, list] = await Promise.all([
    etag === undefined ? undefined : container.version(name, etag),
    container.blockList(name, options).catch((error: unknown) => {
      if (etag === undefined && isMissingBlob(error)) return undefined;
      // A hierarchical account may refuse this for a file that was written through its DFS endpoint.
      if (error instanceof AzureError && (error.status === 400 || error.azureCode === 'BlobOperationNotSupported'))
        return undefined;
      throw error;
    }),
  ]);
  const encryptionScope = version?.encryptionScope;
  if (!list) return { ...NO_BLOCKS, encryptionScope };
  if (version && list.etag !== undefined && list.etag !== etag) throw container.changed(name);

  let size = 0;
  const blocks = list.committed.map(({ id, length }) => ({ id, length, offset: (size += length) - length }));
  // Bytes that were written by Put Blob, or through the DFS endpoint, are in no listed block.
  const reusable = list.etag === etag && size === version?.size && blocks.every(({ id }) => /^[\w+/=-]+$/.test(id));
  // A new id must be as long as those that a dead upload has left, and a block list cannot mix lengths.
  const [left] = list.uncommittedIds;
  const mixable = left === undefined || blocks.every(({ id }) => bytesOf(id) === bytesOf(left));
  const layout =
    reusable && mixable
      ? layoutOf(blocks, list.uncommittedIds)
      : layoutOf([], [...list.uncommittedIds, ...blocks.map(({ id }) => id)]);
  return { ...layout, encryptionScope };
}

function bytesOf(id: string): number {
  return Buffer.byteLength(id, 'base64');
}
