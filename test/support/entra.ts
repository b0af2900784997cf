/** A stand-in for one tenant of Entra ID (the v2 endpoints, over TLS), and for a machine's managed identity service. */
import { randomBytes, randomUUID } from 'node:crypto';
import { type JsonReply, type JsonRequest, serveJson } from './json-server.js';
import { type Claims, tokenSigner } from './jwt.js';
import { loopbackTls } from './tls.js';

export const STORAGE_AUDIENCE = 'https://storage.azure.com';
export const VAULT_AUDIENCE = 'https://vault.azure.net';

export const DEVELOPER_CLIENT_ID = '04b07795-8ddb-461a-bbee-02f9e1bf7b46';
const METADATA_PATH = '/metadata/identity/oauth2/token';
const APP_SERVICE_PATH = '/msi/token';
const OPENID_SCOPES = /\b(openid|profile|offline_access)\b/g;
const random = () => randomBytes(24).toString('base64url');

export type Entra = Awaited<ReturnType<typeof startEntra>>;

function refuse(status: number, error: string, code: number, text: string): JsonReply {
  const [trace_id, correlation_id, timestamp] = [randomUUID(), randomUUID(), new Date().toISOString()];
  const error_description = `AADSTS${code}: ${text} Trace ID: ${trace_id} Correlation ID: ${correlation_id} Timestamp: ${timestamp}`;
  return { status, body: { error, error_description, error_codes: [code], timestamp, trace_id, correlation_id } };
}

export async function startEntra() {
  const tenant = randomUUID();
  const signer = tokenSigner();
  const apps = new Map<string, { secrets: Map<string, 'valid' | 'expired'>; assertions: Set<string> }>();
  const passwords = new Map<string, string>();
  const refreshTokens = new Map<string, { user: string; clientId: string }>();
  const deviceCodes = new Map<string, { userCode: string; clientId: string; user?: string | null }>();
  const issued = new Map<string, string>();
  const managedIdentity = randomUUID();
  const identityHeader = randomUUID();
  const state = {
    lifetimeSeconds: 3600,
    /** Answers every request with this status, or cuts the connection. */
    outage: undefined as number | 'reset' | undefined,
    /** The managed identity service answers with these statuses first. */
    metadataFaults: [] as number[],
    /** The machine has several user-assigned identities, and none of the system's. */
    severalIdentities: false,
    /** The grant type of each token request, whether it was granted or not. */
    grants: [] as string[],
  };

  function issue(oid: string, aud = STORAGE_AUDIENCE, appid = oid, seconds = state.lifetimeSeconds) {
    const iat = Math.floor(Date.now() / 1000);
    const iss = `https://sts.windows.net/${tenant}/`;
    const token = signer.sign({ aud, iss, tid: tenant, oid, appid, iat, nbf: iat - 300, exp: iat + seconds });
    issued.set(token, oid);
    return token;
  }

  function newRefreshToken(user: string, clientId: string) {
    const token = `0.${random()}`;
    refreshTokens.set(token, { user, clientId });
    return token;
  }

  function grant(form: URLSearchParams, directory: string): JsonReply {
    const field = (name: string) => form.get(name) ?? '';
    const [type, clientId, scope] = [field('grant_type'), field('client_id'), field('scope')];
    state.grants.push(type);
    if (type === 'password' && directory === 'common') {
      return refuse(400, 'invalid_request', 9001023, 'The grant type is not supported over the /common endpoint.');
    }
    if (type === 'client_credentials' && directory !== tenant) {
      return refuse(400, 'invalid_request', 50059, 'No tenant-identifying information found in the request.');
    }
    if (type === 'client_credentials' && !/^\S+\/\.default$/.test(scope.replace(OPENID_SCOPES, '').trim())) {
      return refuse(400, 'invalid_scope', 1002012, 'Client credential flows must have one scope, with /.default.');
    }
    const app = apps.get(clientId);
    if (!app && clientId !== DEVELOPER_CLIENT_ID) {
      return refuse(
        400,
        'unauthorized_client',
        700016,
        `Application with identifier '${clientId}' was not found in the directory '${tenant}'.`,
      );
    }
    const audience = [STORAGE_AUDIENCE, VAULT_AUDIENCE].find((name) => scope.split(' ').includes(`${name}/.default`));
    if (!audience) return refuse(400, 'invalid_scope', 70011, `The scope ${scope} is not valid.`);
    const granted = (oid: string, more = {}): JsonReply => {
      const expires_in = state.lifetimeSeconds;
      const access_token = issue(oid, audience, clientId);
      return {
        status: 200,
        body: { token_type: 'Bearer', expires_in, ext_expires_in: expires_in, access_token, ...more },
      };
    };
    const toUser = (user: string) =>
      granted(user, {
        scope: `${audience}/user_impersonation ${audience}/.default`,
        ...(scope.includes('offline_access') && { refresh_token: newRefreshToken(user, clientId) }),
        id_token: signer.sign({ aud: clientId, tid: tenant, oid: user, sub: user, preferred_username: user }),
        client_info: Buffer.from(JSON.stringify({ uid: user.replace(/\W/g, ''), utid: tenant })).toString('base64url'),
      });

    if (type === 'client_credentials' && form.has('client_assertion')) {
      if (app?.assertions.has(field('client_assertion'))) return granted(clientId);
      return refuse(
        401,
        'invalid_client',
        700213,
        'No matching federated identity record found for presented assertion subject.',
      );
    }
    if (type === 'client_credentials') {
      const secret = app?.secrets.get(field('client_secret'));
      if (secret === 'valid') return granted(clientId);
      if (secret)
        return refuse(
          401,
          'invalid_client',
          7000222,
          `The provided client secret keys for app '${clientId}' are expired.`,
        );
      return refuse(401, 'invalid_client', 7000215, 'Invalid client secret provided.');
    }
    if (type === 'password') {
      if (passwords.get(field('username')) === field('password')) return toUser(field('username'));
      return refuse(400, 'invalid_grant', 50126, 'Error validating credentials due to invalid username or password.');
    }
    if (type === 'refresh_token') {
      const held = refreshTokens.get(field('refresh_token'));
      if (held && held.clientId !== clientId) {
        return refuse(400, 'invalid_grant', 70000, 'The provided grant was issued to another client.');
      }
      return held
        ? toUser(held.user)
        : refuse(400, 'invalid_grant', 700082, 'The refresh token has expired due to inactivity.');
    }
    if (type.endsWith('device_code')) {
      const waiting = deviceCodes.get(field('device_code'));
      const user = waiting?.clientId === clientId ? waiting.user : null;
      if (user && deviceCodes.delete(field('device_code'))) return toUser(user);
      if (user === null)
        return refuse(
          400,
          'expired_token',
          70020,
          "The provided value for the input parameter 'device_code' is not valid.",
        );
      return refuse(400, 'authorization_pending', 70016, 'OAuth 2.0 device flow error. Authorization is pending.');
    }
    return refuse(400, 'unsupported_grant_type', 70003, `The app requested an unsupported grant type '${type}'.`);
  }

  function directory({ method, url, headers, body }: JsonRequest): JsonReply | undefined {
    if (state.outage) return state.outage === 'reset' ? undefined : { status: state.outage, body: {} };
    const [, named = '', ...rest] = url.pathname.split('/');
    if (![tenant, 'common', 'organizations'].includes(named.toLowerCase())) {
      return refuse(400, 'invalid_tenant', 90002, `Tenant '${named}' not found.`);
    }
    if (method === 'POST' && !headers['content-type']?.startsWith('application/x-www-form-urlencoded')) {
      return refuse(400, 'invalid_request', 900144, "The request body must contain the parameter 'grant_type'.");
    }
    const base = `${url.origin}/${named}`;
    switch (`${method} ${rest.join('/')}`) {
      case 'GET v2.0/.well-known/openid-configuration':
        return {
          status: 200,
          body: {
            issuer: `${base}/v2.0`,
            authorization_endpoint: `${base}/oauth2/v2.0/authorize`,
            token_endpoint: `${base}/oauth2/v2.0/token`,
            device_authorization_endpoint: `${base}/oauth2/v2.0/devicecode`,
            jwks_uri: `${base}/discovery/v2.0/keys`,
          },
        };
      case 'POST oauth2/v2.0/token':
        return grant(new URLSearchParams(body), named.toLowerCase());
      case 'POST oauth2/v2.0/devicecode': {
        const [device_code, user_code] = [random(), randomBytes(4).toString('hex').toUpperCase()];
        deviceCodes.set(device_code, {
          userCode: user_code,
          clientId: new URLSearchParams(body).get('client_id') ?? '',
        });
        const verification_uri = `${url.origin}/devicelogin`;
        const message = `To sign in, open the page ${verification_uri} and enter the code ${user_code} to authenticate.`;
        return {
          status: 200,
          body: { device_code, user_code, verification_uri, expires_in: 900, interval: 1, message },
        };
      }
      default:
        return { status: 404, body: {} };
    }
  }

  function metadata({ url, headers }: JsonRequest): JsonReply {
    state.grants.push('managed');
    const fault = state.metadataFaults.shift();
    if (fault) return { status: fault, body: { error: 'not_now' } };
    const bad = (error_description: string) => ({ status: 400, body: { error: 'invalid_request', error_description } });
    const [resource, clientId] = [
      url.searchParams.get('resource'),
      url.searchParams.get('client_id') ?? managedIdentity,
    ];
    const isAppService = url.pathname === APP_SERVICE_PATH;
    if (!isAppService && url.pathname !== METADATA_PATH) return { status: 404, body: { error: 'not_found' } };
    if (isAppService ? headers['x-identity-header'] !== identityHeader : headers['metadata'] !== 'true') {
      return bad('Required metadata header not specified');
    }
    if (headers['x-forwarded-for']) return bad('The request came through a proxy');
    if (!resource) return bad("Required query variable 'resource' is missing");
    if ((url.searchParams.get('api-version') ?? '') < (isAppService ? '2019-08-01' : '2018-02-01')) {
      return bad('Invalid api-version');
    }
    if (![STORAGE_AUDIENCE, VAULT_AUDIENCE].includes(resource.replace(/\/$/, ''))) {
      return refuse(400, 'invalid_resource', 500011, `The resource principal named ${resource} was not found.`);
    }
    if (state.severalIdentities && !url.searchParams.has('client_id')) {
      return bad('Multiple user assigned identities exist, please specify the clientId / resourceId of the identity');
    }
    if (clientId !== managedIdentity && !apps.has(clientId)) return bad('Identity not found');
    const [expires_in, expires_on] = [state.lifetimeSeconds, Math.floor(Date.now() / 1000) + state.lifetimeSeconds].map(
      String,
    );
    const access_token = issue(clientId, resource);
    return {
      status: 200,
      body: {
        access_token,
        client_id: clientId,
        ...(!isAppService && { expires_in }),
        expires_on,
        resource,
        token_type: 'Bearer',
      },
    };
  }

  const [login, machine] = await Promise.all([serveJson('https', directory), serveJson('http', metadata)]);
  return Object.assign(state, {
    tenant,
    authority: login.origin,
    /** In the v1 form, as most users give it. */
    tokenEndpoint: `${login.origin}/${tenant}/oauth2/token`,
    msiEndpoint: machine.origin + METADATA_PATH,
    appServiceEnv: { IDENTITY_ENDPOINT: machine.origin + APP_SERVICE_PATH, IDENTITY_HEADER: identityHeader },
    /** The principal of the machine's system-assigned identity. */
    managedIdentity,
    /** Points every default of a daemon at this stand-in. */
    env: {
      AZURE_AUTHORITY_HOST: login.origin,
      AZURE_POD_IDENTITY_AUTHORITY_HOST: machine.origin,
      NODE_EXTRA_CA_CERTS: loopbackTls().caFile,
    },
    issue,

    /** The claims of a token that was issued here for that audience, and has neither expired nor been revoked. */
    verify(token: string, audience = STORAGE_AUDIENCE): Claims | undefined {
      const claims = issued.has(token) ? signer.open(token) : undefined;
      // Storage also takes its audience with a final slash. Key Vault does not.
      const accepted = audience === STORAGE_AUDIENCE ? [audience, `${audience}/`] : [audience];
      return claims && accepted.includes(claims.aud) && claims.exp * 1000 > Date.now() ? claims : undefined;
    },

    revokeTokens(principal: string) {
      for (const [token, oid] of issued) if (oid === principal) issued.delete(token);
    },

    /** A service principal. Its client id is the `oid` and the `appid` of its tokens. */
    addApp() {
      const clientId = randomUUID();
      const app = { secrets: new Map<string, 'valid' | 'expired'>(), assertions: new Set<string>() };
      apps.set(clientId, app);
      const addSecret = () => {
        const secret = `a8Q~${random()}+&=`;
        app.secrets.set(secret, 'valid');
        return secret;
      };
      const federate = () => {
        const assertion = signer.sign({ sub: 'system:serviceaccount:dbfs:dbfs' });
        app.assertions = new Set([assertion]);
        return assertion;
      };
      const expireSecret = (secret: string) => void app.secrets.set(secret, 'expired');
      return { clientId, secret: addSecret(), addSecret, expireSecret, federate };
    },

    /** Its name is the `oid` of its tokens. Its refresh token is for the developer client. */
    addUser() {
      const [name, password] = [`user-${randomBytes(4).toString('hex')}@example.com`, `p&ss "${random()}"`];
      passwords.set(name, password);
      return { name, password, refreshToken: newRefreshToken(name, DEVELOPER_CLIENT_ID) };
    },

    revokeRefreshToken: (token: string) => void refreshTokens.delete(token),

    /** Does what the instruction asks, as that user; with null, lets the code expire. False if it shows no code. */
    enterDeviceCode(instruction: string, user: string | null) {
      const waiting = [...deviceCodes.values()].find(({ userCode }) => instruction.includes(userCode));
      if (waiting) waiting.user = user;
      return waiting !== undefined;
    },

    forgetConnections: () => [login, machine].forEach((server) => server.forgetConnections()),
    stop: async () => void (await Promise.all([login.stop(), machine.stop()])),
  });
}
