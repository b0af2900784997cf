import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import http from 'node:http';
import net, { type AddressInfo } from 'node:net';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { connect } from '../../../mounts/connect/connect.js';
import { RotatingAuthorizer } from '../../../mounts/connect/rotating-authorizer.js';
import { defineAccess } from '../../../mounts/definition/definition.js';
import { DEVELOPER_CLIENT_ID } from '../../support/entra.js';
import { openHome } from '../../support/home.js';
import { principalEnv, stubIdentityEnv } from '../../support/identity.js';
import { needs } from '../../support/needs.js';
import { CREATE, OAUTH, provider, sourceUri, startWorld, type World } from './world.js';

const KEY = 'fs.azure.account.key';
const SAS = 'fs.azure.sas.fixed.token';
const REFERENCE = '{{secrets/lake/credential}}';
const ORIGIN = '(from the secret with scope: lake and key: credential)';

describe.runIf(needs('openssl'))('a connection', () => {
  let world: World;
  let home: ReturnType<typeof openHome>;

  beforeAll(async () => {
    world = await startWorld();
    world.lake.seed('data', ['file']);
  });
  afterAll(() => world.stop());
  beforeEach(() => {
    stubIdentityEnv(world.entra);
    world.entra.grants.length = 0;
    home = openHome();
    home.scopes.createScope('lake');
  });
  afterEach(() => {
    world.entra.outage = world.vault.outage = undefined;
    vi.restoreAllMocks();
    vi.useRealTimers();
  });

  const store = (value: string) => (home.scopes.putSecret('lake', 'credential', value), REFERENCE);

  function access(options: Record<string, string>, source = sourceUri('abfss', world.lake.account, 'data')) {
    return defineAccess({ source, options: { 'fs.azure.abfs.endpoint': world.lake.endpoint, ...options } }).access;
  }

  function open(options: Record<string, string>, more: { source?: string } = {}) {
    const observer = { request() {}, retry() {}, failure() {} };
    const connection = connect(access(options, more.source), { ...home, observer });
    return { ...connection, read: async () => (await connection.store.stat('file', 'file'))?.name };
  }

  function skipAhead(minutes: number) {
    vi.restoreAllMocks();
    const clock = performance.now.bind(performance);
    vi.setSystemTime(vi.getRealSystemTime() + minutes * 60_000);
    vi.spyOn(performance, 'now').mockImplementation(() => clock() + minutes * 60_000);
  }

  function inVault(value: string) {
    const reader = world.entra.addApp();
    world.vault.grant(reader.clientId);
    stubIdentityEnv(world.entra, principalEnv(world.entra, reader));
    world.vault.set('credential', value);
    home.scopes.createScope('kv', { keyVault: world.vault.url });
    return '{{secrets/kv/credential}}';
  }

  describe('names the mistake', () => {
    const inAnHour = () => new Date(Date.now() + 3_600_000).toISOString();
    const principal = (secret: (app: ReturnType<World['contributor']>) => string) => {
      const app = world.contributor();
      return world.principalOptions(app.clientId, store(secret(app)));
    };

    it.each<[string, () => Record<string, string>, ...string[]]>([
      ['a wrong client secret', () => principal(() => 'not-the-secret'), 'AADSTS7000215', ORIGIN, 'Value'],
      ['an expired one', () => principal((app) => (app.expireSecret(app.secret), app.secret)), 'AADSTS7000222', ORIGIN],
      ['a secret in the place of the id', () => world.principalOptions(store('not-the-secret'), 'x'), 'AADSTS700016'],
      [
        'a wrong tenant',
        () => ({
          ...principal((app) => app.secret),
          [`${OAUTH}.client.endpoint`]: `${world.entra.authority}/nobody/oauth2/token`,
        }),
        "AADSTS90002: Tenant 'nobody' not found",
      ],
      [
        'an authority that does not answer',
        () => ({
          ...principal((app) => app.secret),
          [`${OAUTH}.client.endpoint`]: 'https://127.0.0.1:1/t/oauth2/token',
        }),
        'Entra ID at https://127.0.0.1:1 cannot be reached',
        'ECONNREFUSED',
      ],
      [
        'a principal with no role',
        () => ((app) => world.principalOptions(app.clientId, app.secret))(world.entra.addApp()),
        '403 AuthorizationPermissionMismatch',
        'Storage Blob Data Contributor',
        'ACLs',
      ],
      [
        'a missing secret',
        () => ({ [KEY]: '{{secrets/lake/none}}' }),
        'Secret does not exist with scope: lake and key: none',
      ],
      ['a placeholder in a secret', () => ({ [KEY]: store('<your-key>') }), ORIGIN, 'placeholder <your-key>'],
      ['a reference in a secret', () => ({ [KEY]: store(REFERENCE) }), 'another secret reference'],
      ['a wrong key', () => ({ [KEY]: store(world.flat.key) }), `refused the account key ${ORIGIN}`, 'current key'],
      [
        'an expired SAS',
        () => ({ [SAS]: store(world.lake.sas({ container: 'data', expiresOn: new Date('2020-01-02T03:04:05Z') })) }),
        `The SAS ${ORIGIN} expired on 2020-01-02 at 03:04:05 UTC`,
      ],
      ['a SAS from the future', () => ({ [SAS]: `sp=r&st=${inAnHour()}&sig=x` }), 'not valid until'],
      [
        "another container's SAS",
        () => ({ [SAS]: world.lake.sas({ container: 'logs' }) }),
        'made for the container data',
      ],
      [
        'a SAS that cannot list',
        () => ({ [SAS]: world.lake.sas({ container: 'data', permissions: 'w' }) }),
        'permits "w"',
      ],
      ['no credential', () => ({}), 'anonymous access', '--account-key'],
      ['no identity in the environment', () => ({ 'fs.azure.account.identity': 'environment' }), 'AZURE_CLIENT_SECRET'],
      [
        "an authority that is not the daemon's",
        () => ({ ...provider('WorkloadIdentityTokenProvider'), [`${OAUTH}.msi.authority`]: world.vault.url }),
        'does not send its own credentials',
      ],
      ['no workload identity', () => provider('WorkloadIdentityTokenProvider'), 'AZURE_TENANT_ID'],
      [
        'an unknown managed identity',
        () => ({
          ...provider('MsiTokenProvider'),
          [`${OAUTH}.msi.endpoint`]: world.entra.msiEndpoint,
          [`${OAUTH}.client.id`]: 'x',
        }),
        'Identity not found',
      ],
    ])('%s', async (_, options, ...words) => {
      const error = await open(options())
        .check()
        .then(
          () => new Error('accepted'),
          (failure: Error) => failure,
        );
      for (const part of words) expect(error.message).toContain(part);
      expect(error).toMatchObject({ name: 'StoreError', message: expect.stringMatching(/^\P{C}+$/u) });
      for (const secret of ['not-the-secret', world.flat.key, 'sig=']) {
        expect(error.message + home.written()).not.toContain(secret);
      }
    });

    it.each(['abfss', 'wasbs'] as const)('a missing filesystem, which the option then creates (%s)', async (scheme) => {
      const source = sourceUri(scheme, world.lake.account, `new-${scheme}`);
      const options = { [KEY]: world.lake.key };
      await expect(open(options, { source }).check()).rejects.toThrow(
        new RegExp(`new-${scheme} does not exist.*${CREATE}`),
      );
      await open({ ...options, [CREATE]: 'True' }, { source }).check();
      await open(options, { source }).check();
    });
  });

  it('sends a wasbs key only as a SAS for the container, which lasts an hour and is renewed in time', async () => {
    const wasbs = access({ [KEY]: world.lake.key }, sourceUri('wasbs', world.lake.account, 'data'));
    const authorizer = new RotatingAuthorizer(wasbs, home.scopes, home.log);
    for (const minutes of [0, 29, 59, 600]) {
      skipAhead(minutes);
      const sent = await authorizer.current();
      const fields = new URLSearchParams(sent.kind === 'sas' ? sent.query : '');
      const minutesLeft = (Date.parse(fields.get('se') ?? '') - Date.now()) / 60_000;
      expect([fields.get('sr'), minutesLeft > 29 && minutesLeft <= 60]).toEqual(['c', true]);
    }
  });

  it('gets one token for all the requests that wait, and the next before it expires', async () => {
    const app = world.contributor();
    home.scopes.putSecret('lake', 'tenant', world.entra.tenant);
    const endpoint = `${world.entra.authority}/{{secrets/lake/tenant}}/oauth2/v2.0/token`;
    const { read } = open({
      ...world.principalOptions(app.clientId, app.secret),
      [`${OAUTH}.client.endpoint`]: endpoint,
    });
    const many = () => Promise.all(Array.from({ length: 20 }, read));
    await many();
    home.scopes.forget();
    await many();
    expect(world.entra.grants).toHaveLength(1);
    skipAhead(50);
    await many();
    await vi.waitFor(() => expect(world.entra.grants).toHaveLength(2), 10_000);
  });

  it('replaces a token that the account has revoked', async () => {
    const app = world.contributor();
    const { read } = open(world.principalOptions(app.clientId, app.secret));
    await read();
    world.entra.revokeTokens(app.clientId);
    expect(await read()).toBe('file');
  });

  it('goes on with the newest refresh token', async () => {
    const user = world.entra.addUser();
    world.grant(user.name);
    const { read } = open({
      ...provider('RefreshTokenBasedTokenProvider'),
      [`${OAUTH}.client.id`]: DEVELOPER_CLIENT_ID,
      [`${OAUTH}.refresh.token`]: user.refreshToken,
      [`${OAUTH}.refresh.token.endpoint`]: world.entra.tokenEndpoint,
    });
    await read();
    world.entra.revokeRefreshToken(user.refreshToken);
    skipAhead(61);
    expect(await read()).toBe('file');
  });

  it("takes a user's password at the endpoint that all tenants share", async () => {
    const user = world.entra.addUser();
    world.grant(user.name);
    const { read } = open({
      ...provider('UserPasswordTokenProvider'),
      [`${OAUTH}.user.name`]: user.name,
      [`${OAUTH}.user.password`]: user.password,
      [`${OAUTH}.client.endpoint`]: `${world.entra.authority}/common/oauth2/token`,
    });
    expect(await read()).toBe('file');
  });

  it('finds a workload identity in the environment, and reads its token file again for each renewal', async () => {
    const app = world.contributor();
    const file = join(home.dir, 'token');
    const ids = { AZURE_TENANT_ID: world.entra.tenant, AZURE_CLIENT_ID: app.clientId };
    stubIdentityEnv(world.entra, { ...ids, AZURE_FEDERATED_TOKEN_FILE: file });
    const { read } = open({ 'fs.azure.account.auth.type': 'CustomAccessToken' });
    for (const minutes of [0, 61]) {
      writeFileSync(file, app.federate());
      skipAhead(minutes);
      expect(await read()).toBe('file');
    }
  });

  it('does not send a wrong secret again for every request', async () => {
    const { read } = open(world.principalOptions(world.contributor().clientId, 'not-the-secret'));
    for (let n = 0; n < 5; n++) await expect(read()).rejects.toMatchObject({ code: 'EACCES' });
    expect(world.entra.grants.length).toBeLessThan(5);
  });

  it('uses a new local secret for the very next request, and a deleted one for none', async () => {
    const { read, sasExpiry } = open({ [SAS]: store(world.lake.sas({ container: 'data' })) });
    await read();
    store(world.lake.sas({ container: 'data', permissions: 'w', expiresOn: new Date('2099-01-01') }));
    await expect(read()).rejects.toMatchObject({ code: 'EACCES' });
    expect(await sasExpiry()).toEqual(new Date('2099-01-01'));
    store(world.lake.sas({ container: 'data' }));
    expect(await read()).toBe('file');
    home.scopes.deleteSecret('lake', 'credential');
    await expect(read()).rejects.toThrow('Secret does not exist');
  });

  it('looks in the vault again when Entra ID refuses the cached secret', async () => {
    const app = world.contributor();
    const { read } = open(world.principalOptions(app.clientId, inVault(app.secret)));
    await read();
    app.expireSecret(app.secret);
    world.vault.set('credential', app.addSecret());
    world.entra.revokeTokens(app.clientId);
    expect(await read()).toBe('file');
  });

  it('moves to a new version in the vault while the old one still works', async () => {
    const sasUntil = (date: string) => world.lake.sas({ container: 'data', expiresOn: new Date(date) });
    const { read, sasExpiry } = open({ [SAS]: inVault(sasUntil('2098-01-01')) });
    await read();
    world.vault.set('credential', sasUntil('2099-01-01'));
    skipAhead(2);
    await vi.waitFor(async () => expect(await sasExpiry()).toEqual(new Date('2099-01-01')), 10_000);
  });

  it('works through an outage of the vault, but stops once the secret is disabled', async () => {
    const { read } = open({ [KEY]: inVault(world.lake.key) });
    await read();
    world.vault.outage = 503;
    home.scopes.forget();
    expect(await read()).toBe('file');
    world.vault.outage = undefined;
    world.vault.set('credential', world.lake.key, { enabled: false });
    home.scopes.forget();
    await expect(read()).rejects.toThrow('has disabled the secret with scope: kv and key: credential');
  });

  it('takes a new credential only for the same place', async () => {
    const { read, update } = open({ [KEY]: world.flat.key });
    expect(update(access({ [KEY]: world.lake.key }, sourceUri('abfss', world.lake.account, 'other')))).toBe(false);
    await expect(read()).rejects.toMatchObject({ code: 'EACCES' });
    expect(update(access({ [KEY]: world.lake.key }))).toBe(true);
    expect(await read()).toBe('file');
  });

  it('asks for a device code only in a check, and shares the login', async () => {
    const user = world.entra.addUser();
    world.grant(user.name);
    const options = { 'fs.azure.account.identity': 'device-code' };
    const mounted = open(options);
    await expect(mounted.read()).rejects.toThrow('run dbfs refresh-mounts');
    const answer = (name: string | null) => open(options).check((text) => world.entra.enterDeviceCode(text, name));
    await expect(answer(null)).rejects.toThrow('AADSTS70020');
    await answer(user.name);
    expect(await mounted.read()).toBe('file');
    skipAhead(61);
    expect(await mounted.read()).toBe('file');
    expect(world.entra.grants.at(-1)).toBe('refresh_token');
  });

  it.each([
    ['HTTPS_PROXY', 'http://', 'example.invalid', true],
    ['https_proxy', '', '', true],
    ['ALL_PROXY', '', '', true],
    ['HTTP_PROXY', '', '', false],
    ['HTTPS_PROXY', '', '*', false],
    ['HTTPS_PROXY', '', '127.0.0.0/8', false],
  ])(
    '%s=%sHOST:PORT with NO_PROXY=%s carries storage, Entra ID and Key Vault: %s',
    async (name, scheme, except, used) => {
      const tunnels = new Set<string>();
      const proxy = http.createServer().on('connect', ({ url = '' }, client) => {
        tunnels.add(url);
        const upstream = net.connect(Number(url.split(':')[1]), '127.0.0.1', () => {
          client.write('HTTP/1.1 200 OK\r\n\r\n');
          client.pipe(upstream).pipe(client);
        });
        for (const socket of [client, upstream]) {
          socket.on('error', () => socket.destroy());
          onTestFinished(() => void socket.destroy());
        }
      });
      await once(proxy.listen(0, '127.0.0.1'), 'listening');
      onTestFinished(() => void proxy.close());
      const app = world.contributor();
      const options = world.principalOptions(app.clientId, inVault(app.secret));
      vi.stubEnv('NO_PROXY', except);
      vi.stubEnv(name, `${scheme}127.0.0.1:${(proxy.address() as AddressInfo).port}`);
      await open(options).check();
      const hosts = [world.lake.endpoint, world.entra.authority, world.vault.url].map((url) => new URL(url).host);
      expect(tunnels).toEqual(new Set(used ? hosts : []));
    },
  );
});
