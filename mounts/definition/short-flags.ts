import { defaultAuthority } from '../../secrets/clouds.js';
import { PROVIDER_PACKAGE } from './credentials/providers.js';
import { MountError } from './mount-error.js';
import { type Key, KEYS } from './options/keys.js';
import { parseSource } from './source.js';

export interface ShortFlags {
  readonly accountKey?: string | undefined;
  readonly sas?: string | undefined;
  readonly tenantId?: string | undefined;
  readonly clientId?: string | undefined;
  readonly clientSecret?: string | undefined;
  readonly identity?: string | undefined;
  readonly endpoint?: string | undefined;
  readonly blobEndpoint?: string | undefined;
  readonly dfsEndpoint?: string | undefined;
}

type KeyValues = Partial<Record<Key, string | undefined>>;

/** The Hadoop options that the flags spell. They name the container, so they outrank those of an options file. */
export function shortFlagOptions(sourceUri: string, flags: ShortFlags): Record<string, string> {
  const { container, host } = parseSource(sourceUri, true).source;
  const target = container ? `${container}.${host}` : host;
  const options: KeyValues = {
    ...credentialOptions(flags, host),
    [KEYS.endpoint]: flags.endpoint,
    [KEYS.blobEndpoint]: flags.blobEndpoint,
    [KEYS.dfsEndpoint]: flags.dfsEndpoint,
  };
  return Object.fromEntries(
    Object.entries(options).flatMap(([key, value]) => (value === undefined ? [] : [[`${key}.${target}`, value]])),
  );
}

function credentialOptions(flags: ShortFlags, host: string): KeyValues {
  const { accountKey, sas, tenantId, clientId, clientSecret, identity } = flags;
  if (
    [accountKey, sas, identity ?? tenantId ?? clientId ?? clientSecret].filter((v) => v !== undefined).length > 1 ||
    (identity !== undefined && clientSecret !== undefined)
  ) {
    throw new MountError('Give one way to sign in: --account-key, --sas, --client-secret with its ids, or --identity.');
  }
  if (accountKey !== undefined) return { [KEYS.authType]: 'SharedKey', [KEYS.accountKey]: accountKey };
  if (sas !== undefined) return { [KEYS.authType]: 'SAS', [KEYS.fixedSas]: sas, [KEYS.wasbSas]: sas };
  if (identity !== undefined) {
    // An unset shell variable must not choose another identity.
    if ([tenantId, clientId].some((id) => id?.trim() === '')) {
      throw new MountError('--tenant-id or --client-id is empty; give it a value, or leave it out.');
    }
    return {
      [KEYS.authType]: 'CustomAccessToken',
      [KEYS.identity]: identity,
      [KEYS.tenant]: tenantId,
      [KEYS.clientId]: clientId,
    };
  }
  if ((tenantId ?? clientId ?? clientSecret) === undefined) return {};
  if (tenantId === undefined || clientId === undefined || clientSecret === undefined) {
    throw new MountError('A service principal needs all of --tenant-id, --client-id and --client-secret.');
  }
  return {
    [KEYS.authType]: 'OAuth',
    [KEYS.provider]: `${PROVIDER_PACKAGE}.ClientCredsTokenProvider`,
    [KEYS.clientId]: clientId,
    [KEYS.clientSecret]: clientSecret,
    [KEYS.clientEndpoint]: `${defaultAuthority(host)}/${tenantId.trim()}/oauth2/token`,
  };
}
