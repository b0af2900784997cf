import {
  AzureCliCredential,
  ClientSecretCredential,
  EnvironmentCredential,
  ManagedIdentityCredential,
  type TokenCredential,
  UsernamePasswordCredential,
  WorkloadIdentityCredential,
} from '@azure/identity';
import { isOwnAuthority } from '../clouds.js';
import { REPLY_TIMEOUT_MS, unreachable, withDeadline } from '../outage.js';
import { isOutage, SecretError } from '../secret-error.js';
import { Exchange } from './exchange.js';
import { IDENTITY_SERVICE_OPTIONS } from './managed-identity.js';
import type { IdentityKind, Principal, TokenSource } from './principal.js';

/** The public client that Microsoft's developer tools sign users in with. Every tenant has it. */
const DEVELOPER_CLIENT_ID = '04b07795-8ddb-461a-bbee-02f9e1bf7b46';
const CLI_TIMEOUT_MS = 20_000;

/** Each request gets a new credential object: an old one would answer from its cache with the token being replaced. */
export function sdkTokenSource(given: Principal, resource: string): TokenSource {
  return async () => {
    const principal = given.kind === 'auto' ? { ...given, kind: chooseIdentity() } : given;
    const exchange = new Exchange(principal.authority);
    try {
      const credential = credentialFor(principal, exchange.options);
      const token = await withDeadline(
        serviceName(principal),
        (abortSignal) => credential.getToken(`${resource}/.default`, { abortSignal }),
        principal.kind === 'cli' ? CLI_TIMEOUT_MS : REPLY_TIMEOUT_MS,
      );
      if (!token) throw new Error('no token was issued');
      return token;
    } catch (error) {
      const failure = exchange.explain(error);
      if (principal.kind === 'managed' && /network|unreachable/i.test(failure.message) && !isOutage(failure)) {
        throw unreachable(serviceName(principal), new Error('this may not be an Azure machine'));
      }
      if (given.kind !== 'auto' || principal.kind !== 'cli' || isOutage(failure)) throw failure;
      throw noIdentity(
        `the daemon's environment has no AZURE_* variables for a service principal or a workload identity, and the ` +
          `Azure CLI gave no token; run "az login", or choose one with --identity. ${failure.message}`,
      );
    }
  };
}

/** The first identity that is set up. If that one is refused, the next is not tried: it would be someone else. */
function chooseIdentity(): IdentityKind {
  if (hasEnvironmentPrincipal()) return 'environment';
  return process.env['AZURE_FEDERATED_TOKEN_FILE'] ? 'workload' : 'cli';
}

function hasEnvironmentPrincipal(): boolean {
  const isSet = (name: string) => Boolean(process.env[`AZURE_${name}`]);
  return (
    ['TENANT_ID', 'CLIENT_ID'].every(isSet) && ['CLIENT_SECRET', 'CLIENT_CERTIFICATE_PATH', 'PASSWORD'].some(isSet)
  );
}

function credentialFor(principal: Principal, options: Exchange['options']): TokenCredential {
  const { tenant: tenantId, clientId } = principal;
  // Else an option could have the daemon's secret, or any file that it can read, sent to any server.
  if (['environment', 'workload'].includes(principal.kind) && !isOwnAuthority(principal.authority)) {
    throw new SecretError(
      'PERMISSION_DENIED',
      `The daemon does not send its own credentials to ${principal.authority}; name it in its AZURE_AUTHORITY_HOST.`,
    );
  }
  switch (principal.kind) {
    case 'client-secret':
      return new ClientSecretCredential(principal.tenant, principal.clientId, principal.secret, options);
    case 'password': {
      // The v1 endpoint that users name takes a password at /common, and the v2 endpoint only at /organizations.
      const tenant = principal.tenant.replace(/^common$/i, 'organizations');
      const { user, secret } = principal;
      return new UsernamePasswordCredential(tenant, clientId ?? DEVELOPER_CLIENT_ID, user, secret, options);
    }
    case 'environment':
      if (hasEnvironmentPrincipal()) return new EnvironmentCredential(options);
      throw noIdentity(
        'start the daemon with AZURE_TENANT_ID, AZURE_CLIENT_ID, and AZURE_CLIENT_SECRET or AZURE_CLIENT_CERTIFICATE_PATH.',
      );
    case 'workload':
      return new WorkloadIdentityCredential({
        ...options,
        tenantId: tenantId ?? requiredVariable('AZURE_TENANT_ID'),
        clientId: clientId ?? requiredVariable('AZURE_CLIENT_ID'),
        tokenFilePath: principal.tokenFile ?? requiredVariable('AZURE_FEDERATED_TOKEN_FILE'),
      });
    case 'cli':
      return new AzureCliCredential({ ...(tenantId && { tenantId }), processTimeoutInMs: CLI_TIMEOUT_MS });
    case 'managed':
      return new ManagedIdentityCredential({
        ...options,
        ...IDENTITY_SERVICE_OPTIONS,
        ...(clientId && { clientId }),
      });
    default:
      throw new Error(`the SDK does not serve ${principal.kind}`);
  }
}

function serviceName({ kind, authority }: Principal): string {
  if (kind === 'cli') return 'The Azure CLI';
  return kind === 'managed' ? 'The managed identity service' : `Entra ID at ${authority}`;
}

function requiredVariable(name: string): string {
  const value = process.env[name];
  if (value) return value;
  throw noIdentity(`a workload identity needs ${name} in the daemon's environment.`);
}

function noIdentity(fix: string): SecretError {
  return new SecretError('PERMISSION_DENIED', `There is no identity to sign in with: ${fix}`);
}
