/** Storage URIs. Where no mount covers one, the container's connection is kept for a while, so that calls share its token. */
import { LRUCache } from 'lru-cache';
import { createHash } from 'node:crypto';
import type { User } from '../../base/users.js';
import { connect, type Surroundings } from '../../mounts/connect/connect.js';
import { coverOf, type Cover } from '../../mounts/definition/covering-mount.js';
import { defineAccess, type Access, type MountDefinition } from '../../mounts/definition/definition.js';
import { parseSource, type Source } from '../../mounts/definition/source.js';
import type { Store } from '../../mounts/stores/store.js';
import { StoreError } from '../../mounts/stores/store-error.js';
import type { Prompt } from '../../secrets/entra/principal.js';
import type { Direct } from '../files/protocol.js';
import { assertMaySignIn } from './scope-access.js';

export interface Opened {
  /** Of the whole container. The same for as long as the connection is kept. */
  readonly store: Store;
  /** Equal for URIs in one container with one credential. */
  readonly id: string;
  /** The container's URI. */
  readonly prefix: string;
  /** What the URI names, from the container's root. */
  readonly path: string;
}

interface Covered extends Pick<Opened, 'prefix'> {
  readonly cover: Cover;
  readonly coverOfTo: Cover;
}

/** With `ends`, the URI names the container alone, and mounts must cover both ends. */
export type OpenDirect = (
  direct: Direct,
  prompt: Prompt | undefined,
  ends?: { readonly path: string; readonly to?: string | undefined },
) => Promise<Opened | Covered>;

export function directAccess(
  surroundings: Surroundings,
  mounts: () => readonly MountDefinition[],
): (user: User) => OpenDirect {
  const stores = new LRUCache<string, Store, { access: Access; prompt: Prompt | undefined }>({
    max: 32,
    ttl: 15 * 60_000,
    ttlAutopurge: true,
    updateAgeOnGet: true,
    ignoreFetchAbort: true,
    async fetchMethod(_id, _stale, { context: { access, prompt } }) {
      const connection = connect(access, surroundings);
      await connection.check(prompt).catch((error: unknown) => {
        // A credential for one folder or one blob may not see the container. The call itself will tell.
        if (!isForbidden(error)) throw error;
      });
      return connection.store;
    },
  });

  return (user) =>
    async ({ uri, options }, prompt, ends) => {
      // Spaces after a name belong to it, or removing "a " would remove "a". A final slash keeps them.
      const source = uri.replace(/^([^?]*\/\/[^?/]*\/[^?]*[^\s/?] +)$/, '$1/');
      const { access: named } = defineAccess({ source, options: optionsFor(parseSource(source).source, options) });
      assertMaySignIn(surroundings.scopes, user, named);
      const { scheme, container, host, folder } = named.source;
      const prefix = `${scheme}://${container}@${host}`;
      const { path = `/${folder}`, to = path } = ends ?? {};
      const [cover, coverOfTo] = [path, to].map((end) => coverOf(mounts(), named, end));
      if (cover && coverOfTo) return { prefix, cover, coverOfTo };
      const access = { ...named, source: { ...named.source, uri: prefix, folder: '' } };
      const id = createHash('sha256').update(JSON.stringify(access)).digest('hex');
      const store = await stores.forceFetch(id, { context: { access, prompt } });
      return { store, id, prefix, path };
    };
}

/**
 * A session's settings hold the credentials of every account that it uses, so those of another account or container are no
 * slip here, as they would be in a mount. One for this account's other endpoint stays, to be pointed out.
 */
function optionsFor({ account, container }: Source, options: Direct['options']): Direct['options'] {
  const own = Object.entries(options).filter(([typed]) => {
    const [, stem = '', named] =
      /^(.*)\.([^.]+)\.(?:privatelink\.|z\d+\.)?(?:blob|dfs)\.(?:core|fabric|storage)\./.exec(typed.toLowerCase()) ??
      [];
    if (named === undefined) return true;
    const sasFor = /(?:^|\.)fs\.azure\.sas\.(?:fixed\.token\.)?([^.]+)$/.exec(stem)?.[1];
    return named === account && (sasFor === undefined || sasFor === container.toLowerCase());
  });
  return Object.fromEntries(own);
}

export function isForbidden(error: unknown): boolean {
  return error instanceof StoreError && error.code === 'EACCES' && error.requestId !== undefined;
}
