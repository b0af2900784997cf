/** Why a credential was refused, and what to do about it. */
import { printable } from '../../base/printable.js';
import { findReferences } from '../../secrets/references.js';
import type { Access } from '../definition/definition.js';
import { KEYS, SECRET_KEYS } from '../definition/options/keys.js';
import { origin } from '../definition/options/options.js';
import type { Credential } from '../definition/credentials/credential.js';

const NAMES: Partial<Record<Credential['kind'], string>> = {
  'account-key': 'account key',
  sas: 'SAS',
  'client-secret': 'client secret',
  'refresh-token': 'refresh token',
  password: 'password',
};

export function sasTime(query: string, field: 'se' | 'st'): Date | undefined {
  const time = new Date(new URLSearchParams(query).get(field) ?? NaN);
  return Number.isNaN(time.getTime()) ? undefined : time;
}

/** For a refusal by Entra ID, whose message may quote what it was sent. */
export function explainSignIn(access: Access, credential: Credential, message: string): string {
  const name = NAMES[credential.kind];
  if (!name || !('secret' in credential)) return message;
  const hidden = [credential.secret];
  if (
    'clientId' in credential &&
    credential.clientId &&
    findReferences(access.options[KEYS.clientId] ?? '').length > 0
  ) {
    hidden.push(credential.clientId);
  }
  const safe = hidden.reduce(
    (text, secret) => (secret.length < 6 ? text : text.replaceAll(secret, '[REDACTED]')),
    message,
  );
  return safe.replace('to Entra ID', () => `to Entra ID with the ${name}${secretOrigin(access)}`);
}

/** For a refusal by the storage account. */
export function explainRejection(
  access: Access,
  credential: Credential,
  status: number,
  code: string | undefined,
): string {
  const { account, container } = access.source;
  const answer = printable([status, code].filter(Boolean).join(' '));
  const refused = (who: string, fix: string) => `The account ${account} refused ${who} (${answer}); ${fix}.`;
  const who = `the ${NAMES[credential.kind]}${secretOrigin(access)}`;
  const firewall = "that the account's firewall admits this machine";
  if (code === 'AccountIsDisabled') return refused('the request', 'enable the account or its subscription');
  if (code === 'KeyBasedAuthenticationNotPermitted') {
    return refused(who, 'it allows no access by key, so sign in with a service principal or --identity');
  }
  if (code === 'UnauthorizedBlobOverwrite') {
    return credential.kind === 'sas'
      ? refused(who, 'it may create files but not change one that exists, which takes the permission "w"')
      : refused(
          'the signed-in identity',
          'it may create files but not change one that exists, so give it the role Storage Blob Data Contributor',
        );
  }
  if (!container && credential.kind !== 'account-key' && !hasExpired(credential)) {
    const needs =
      'an account key, an account SAS with the resource types Service, Container and Object and the permission "l", or a Storage Blob Data role on the account';
    return refused('to list its containers', `that takes ${needs}; also check ${firewall}`);
  }
  switch (credential.kind) {
    case 'anonymous':
      return refused(
        'anonymous access',
        `the container ${container} is private or missing, so give --account-key, --sas, --client-secret or --identity. ` +
          `In a notebook, give a mount its extra_configs, and a URI its credential with spark.conf.set("${KEYS.accountKey}.${account}.dfs.core.windows.net", KEY)`,
      );
    case 'account-key':
      return refused(
        who,
        `check that it is a current key of this account, that the clock is right, and ${firewall}` +
          (KEYS.endpoint in access.options && !access.apiVersion
            ? `; an older server may need ${KEYS.apiVersion}`
            : ''),
      );
    case 'sas': {
      const [start, expiry] = [sasTime(credential.secret, 'st'), sasTime(credential.secret, 'se')];
      if (expiry && hasExpired(credential)) {
        return `The SAS${secretOrigin(access)} expired on ${when(expiry)}; replace it with a new one.`;
      }
      if (start && start.getTime() > Date.now()) return refused(who, `it is not valid until ${when(start)}`);
      return refused(
        who,
        sasFix(new URLSearchParams(credential.secret), code, container) ??
          `check that it is whole, that it was made for the container ${container} with a current key, and ${firewall}`,
      );
    }
    default:
      if (code === 'AuthorizationPermissionMismatch') {
        return refused(
          'the signed-in identity',
          `give it the role Storage Blob Data Contributor (Owner and Contributor do not cover data) on ${container}, ` +
            'or ACLs on the path with execute on every folder above it',
        );
      }
      return refused(
        'the token',
        status === 401 ? "check that the identity is in the account's tenant" : `check ${firewall}`,
      );
  }
}

function hasExpired(credential: Credential): boolean {
  return credential.kind === 'sas' && (sasTime(credential.secret, 'se')?.getTime() ?? Infinity) <= Date.now();
}

function sasFix(fields: URLSearchParams, code: string | undefined, container: string): string | undefined {
  if (fields.get('sr') === 'b') return `it was made for one blob, so make one for the container ${container}`;
  switch (code) {
    case 'AuthorizationPermissionMismatch':
      return `it permits "${printable(fields.get('sp') ?? '', 20)}", while reading takes "rl" and writing "racwdl"`;
    case 'AuthorizationResourceTypeMismatch':
    case 'AuthorizationServiceMismatch':
      return 'make one for the Blob service with the resource types Container and Object';
    case 'AuthorizationSourceIPMismatch':
      return "make one that allows this machine's address";
    case 'AuthorizationProtocolMismatch':
      return 'it allows only HTTPS, so use an https:// endpoint';
    default:
      return undefined;
  }
}

function secretOrigin({ options }: Access): string {
  return origin(SECRET_KEYS.map((key) => options[key] ?? '').join(''));
}

function when(time: Date): string {
  return time.toISOString().replace(/T(.*)\..*/, ' at $1 UTC');
}
