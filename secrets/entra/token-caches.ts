/** MSAL's caches as text, in memory. Its plug-in for persistence is the only way to get one out and back in. */
import { useIdentityPlugin, type TokenCachePersistenceOptions } from '@azure/identity';

export interface TokenCache {
  text: string | undefined;
}

interface Access {
  readonly cacheHasChanged: boolean;
  readonly tokenCache: { serialize(): string; deserialize(text: string): void };
}

/** The SDK hands a credential's options to the plug-in whole. */
type Options = TokenCachePersistenceOptions & { readonly cache: TokenCache };

interface PluginContext {
  readonly cachePluginControl: {
    setPersistence(make: (options: Options) => Promise<object>): void;
  };
}

useIdentityPlugin((context) => {
  (context as PluginContext).cachePluginControl.setPersistence(({ cache }) =>
    Promise.resolve({
      beforeCacheAccess({ tokenCache }: Access): void {
        if (cache.text !== undefined) tokenCache.deserialize(cache.text);
      },
      afterCacheAccess({ tokenCache, cacheHasChanged }: Access): void {
        if (cacheHasChanged) cache.text = tokenCache.serialize();
      },
    }),
  );
});

/** The options that make a credential keep its tokens in `cache`. */
export function keptIn(cache: TokenCache): Options {
  return { enabled: true, cache };
}
