import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { type Entra, startEntra, VAULT_AUDIENCE } from '../support/entra.js';
import { openHome } from '../support/home.js';
import { principalEnv, stubIdentityEnv } from '../support/identity.js';
import { startKeyVault, type Vault } from '../support/key-vault.js';
import { needs } from '../support/needs.js';
import { trustLoopbackTls } from '../support/tls.js';

describe.runIf(needs('openssl'))('a Key Vault scope', () => {
  let entra: Entra;
  let vault: Vault;
  let app: ReturnType<Entra['addApp']>;

  beforeAll(async () => {
    trustLoopbackTls();
    entra = await startEntra();
  });
  afterAll(() => entra.stop());
  beforeEach(async () => {
    vault = await startKeyVault(entra);
    app = entra.addApp();
    vault.grant(app.clientId);
    vault.set('Client-Secret', 'only-in-the-vault');
    stubIdentityEnv(entra, principalEnv(entra, app));
  });
  afterEach(() => vault.stop());

  function open(identity?: string, clientId?: string) {
    const home = openHome();
    home.scopes.createScope('kv', { keyVault: ` ${vault.url}/ `, identity, clientId });
    return { ...home, read: () => home.scopes.resolve('{{secrets/kv/client-secret}}') };
  }

  it('asks the vault once for many readers, and writes the value nowhere', async () => {
    const { read, written } = open();
    expect(await Promise.all([read(), read(), read()])).toEqual(Array(3).fill('only-in-the-vault'));
    await read();
    expect(vault.reads).toHaveLength(1);
    expect(written()).not.toContain('only-in-the-vault');
  });

  it('sees a new version when asked afresh, and after forget', async () => {
    const { scopes, read } = open();
    await read();
    vault.set('client-secret', 'second');
    expect(String(await scopes.getSecret('kv', 'client-secret', { fresh: true }))).toBe('second');
    vault.set('client-secret', 'third');
    scopes.forget();
    expect(await read()).toBe('third');
  });

  it('lists through pages, empty ones too', async () => {
    Object.assign(vault, { pageSize: 2, emptyPages: true });
    for (const name of 'abde') vault.set(name, name);
    const listed = await open().scopes.listSecrets('kv');
    expect(listed.map(({ key }) => key)).toEqual(['a', 'b', 'Client-Secret', 'd', 'e']);
  });

  it.each([0, 1])('lists all or fails when the token is refused after %i pages', async (after) => {
    Object.assign(vault, { pageSize: 1, unauthorized: { after, times: Infinity } });
    vault.set('other', 'x');
    const { scopes } = open();
    await expect(scopes.listSecrets('kv')).rejects.toThrow('HTTP 401');
    Object.assign(vault, { reads: [], unauthorized: { after, times: 1 } });
    expect(await scopes.listSecrets('kv')).toHaveLength(2);
  });

  it('is read-only', () => {
    const { scopes } = open();
    const refusal = expect.objectContaining({ errorCode: 'BAD_REQUEST' });
    expect(() => scopes.putSecret('kv', 'a', 'b')).toThrow(refusal);
    expect(() => scopes.deleteSecret('kv', 'client-secret')).toThrow(refusal);
  });

  it('names a missing, an impossible and a disabled secret', async () => {
    const { scopes } = open();
    vault.set('old', 'x', { enabled: false });
    await expect(scopes.getSecret('kv', 'none')).rejects.toThrow(
      /^Secret does not exist with scope: kv and key: none$/,
    );
    await expect(scopes.getSecret('kv', '..')).rejects.toThrow('only letters, digits and "-"');
    await expect(scopes.getSecret('kv', 'old')).rejects.toThrow('has disabled the secret with scope: kv and key: old');
  });

  it('names the role that the identity lacks', async () => {
    stubIdentityEnv(entra, principalEnv(entra, entra.addApp()));
    await expect(open().scopes.checkScope('kv')).rejects.toThrow('Key Vault Secrets User');
  });

  it("gives Entra's code when the daemon's own secret is wrong", async () => {
    app.expireSecret(app.secret);
    await expect(open().read()).rejects.toThrow('AADSTS7000222');
  });

  it.each([429, 503, 'reset'] as const)('reports an outage (%s) as temporary, and recovers', async (outage) => {
    const { read } = open();
    vault.outage = outage;
    await expect(read()).rejects.toMatchObject({ errorCode: 'TEMPORARILY_UNAVAILABLE' });
    vault.outage = undefined;
    expect(await read()).toBe('only-in-the-vault');
  });

  it('gets a new token when the vault refuses the old one', async () => {
    const { scopes, read } = open();
    await read();
    entra.revokeTokens(app.clientId);
    scopes.forget();
    expect(await read()).toBe('only-in-the-vault');
  });

  it('uses a managed identity only when it is named', async () => {
    stubIdentityEnv(entra, { PATH: '/nonexistent' });
    vault.grant(entra.managedIdentity);
    await expect(open().read()).rejects.toThrow(/no identity to sign in with.*az login/);
    expect(entra.grants).not.toContain('managed');
    expect(await open('managed').read()).toBe('only-in-the-vault');
  });

  it.each([
    ['a virtual machine', () => ({})],
    ['App Service', () => entra.appServiceEnv],
  ])('on %s a user-assigned identity gets its token past the proxy and a busy service', async (_, env) => {
    const proxy = '127.0.0.1:1';
    stubIdentityEnv(entra, { ...env(), HTTPS_PROXY: proxy, HTTP_PROXY: proxy, all_proxy: proxy });
    entra.metadataFaults.push(429, 410);
    const principal = { kind: 'managed', authority: entra.authority, clientId: app.clientId } as const;
    const { token } = await openHome().scopes.entra.tokenSource(principal, VAULT_AUDIENCE)();
    expect(entra.verify(token, VAULT_AUDIENCE)?.oid).toBe(app.clientId);
  });

  it('asks for a client id where the machine has several identities', async () => {
    stubIdentityEnv(entra);
    entra.severalIdentities = true;
    onTestFinished(() => void (entra.severalIdentities = false));
    await expect(open('managed').read()).rejects.toThrow('name one with --client-id');
  });

  it.each([undefined, 'managed'])('goes on as %s after a firewall has forgotten every connection', async (identity) => {
    vault.grant(entra.managedIdentity);
    const { scopes, read } = open(identity);
    await read();
    for (const service of [vault, entra]) service.forgetConnections();
    for (const principal of [app.clientId, entra.managedIdentity]) entra.revokeTokens(principal);
    scopes.forget();
    expect(await read()).toBe('only-in-the-vault');
  });

  it('is read as the user-assigned identity that it names', async () => {
    stubIdentityEnv(entra);
    await expect(open('managed').read()).rejects.toThrow('Key Vault Secrets User');
    expect(await open('managed', app.clientId.toUpperCase()).read()).toBe('only-in-the-vault');
  });

  it('signs in by device code only when there is a user to ask', async () => {
    stubIdentityEnv(entra);
    const user = entra.addUser();
    vault.grant(user.name);
    const { scopes, read } = open('Device-Code');
    await expect(read()).rejects.toThrow('Nobody is signed in by device code');
    await scopes.checkScope('kv', (message) => entra.enterDeviceCode(message, user.name));
    expect(await read()).toBe('only-in-the-vault');
  });

  it.each([
    [{ keyVault: 'http://127.0.0.1:1' }, 'Tokens need TLS'],
    [{ keyVault: 'my-vault' }, 'https://NAME.vault.azure.net/'],
    [{ keyVault: 'https://<vault-name>.vault.azure.net' }, '<vault-name>'],
    [{ keyVault: 'https://127.0.0.1:1/secrets/name' }, 'Vault URI'],
    [{ keyVault: 'https://127.0.0.1:1', identity: 'msi' }, 'device-code, managed'],
    [{ identity: 'cli' }, '--key-vault'],
    [{ keyVault: 'https://127.0.0.1:1', clientId: 'x' }, '--identity managed'],
    [{ keyVault: 'https://127.0.0.1:1', identity: 'managed', clientId: 'x' }, 'GUID'],
  ])('refuses %j', (backend, words) => {
    const { scopes } = openHome();
    expect(() => scopes.createScope('kv', backend)).toThrow(words);
    expect(scopes.listScopes()).toEqual([]);
  });
});
