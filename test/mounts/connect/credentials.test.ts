/** Every way to sign in, through the command and a kernel mount. */
import { mkdir, readdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { type Azurite, startAzurite } from '../../support/azurite.js';
import { DEVELOPER_CLIENT_ID } from '../../support/entra.js';
import { needs } from '../../support/needs.js';
import { conf, type Machine, startMachine } from './mounted.js';
import { CREATE, OAUTH, provider, sourceUri, startWorld, type World } from './world.js';

describe.runIf(needs('fuse', 'openssl'))('signing in', () => {
  let world: World;
  let azurite: Azurite;
  let machine: Machine;

  beforeAll(async () => {
    [world, azurite] = await Promise.all([startWorld(), startAzurite()]);
    machine = await startMachine(world);
  });
  afterAll(() => Promise.all([machine?.stop(), azurite?.stop(), world?.stop()]));

  type Account = World['lake'] | Azurite;

  /** Writes, renames, lists and deletes through a new mount, and checks the outcome with the account's own key. */
  async function expectToWork(
    scheme: 'abfss' | 'wasbs',
    account: Account,
    flags: (container: string) => Promise<string[]>,
  ) {
    const container = await account.container();
    const { containerName } = container;
    await container.getBlockBlobClient('theirs').upload('theirs', 6);
    const dir = await machine.mount(
      sourceUri(scheme, account.account, containerName),
      account.endpoint,
      await flags(containerName),
    );
    expect(await readFile(join(dir, 'theirs'), 'utf8')).toBe('theirs');
    await mkdir(join(dir, 'draft'));
    await writeFile(join(dir, 'draft/ours'), 'ours');
    await rename(join(dir, 'draft'), join(dir, 'done'));
    for (const [from, to] of [
      ['ours', 'a?b'],
      ['a?b', 'a#b'],
      ['a#b', '100%2'],
    ] as const) {
      await rename(join(dir, 'done', from), join(dir, 'done', to));
      expect(String(await container.getBlobClient(`done/${to}`).downloadToBuffer())).toBe('ours');
    }
    await rm(join(dir, 'theirs'));
    expect((await readdir(dir, { recursive: true })).sort()).toEqual(['done', 'done/100%2']);
  }

  const accounts = {
    Azurite: () => azurite,
    'a flat account': () => world.flat,
    'a hierarchical account': () => world.lake,
  };

  const principal = async () => {
    const { clientId, secret } = world.contributor();
    return ['--tenant-id', world.entra.tenant, '--client-id', clientId, '--client-secret', await machine.store(secret)];
  };

  describe.each([
    ['wasbs', 'Azurite'],
    ['abfss', 'a flat account'],
    ['abfss', 'a hierarchical account'],
    ['wasbs', 'a hierarchical account'],
  ] as const)('to %s on %s', (scheme, name) => {
    const account = accounts[name];
    it('by account key', () => expectToWork(scheme, account(), async () => ['--account-key', ` ${account().key} `]));
    it('by SAS', () =>
      expectToWork(scheme, account(), async (container) => [
        '--sas',
        await machine.store(`?${account().sas({ container })}\n`),
      ]));
    if (name !== 'Azurite') it('as a service principal', () => expectToWork(scheme, account(), principal));
  });

  function user() {
    const added = world.entra.addUser();
    world.grant(added.name);
    return added;
  }

  const password = async (name: string, secret: string) =>
    conf({
      ...provider('UserPasswordTokenProvider'),
      [`${OAUTH}.user.name`]: await machine.store(name),
      [`${OAUTH}.user.password`]: secret,
      [`${OAUTH}.client.endpoint`]: world.entra.tokenEndpoint,
    });

  it.each<[string, string, () => Promise<string[]>]>([
    ['a password', 'password', () => (({ name, password: secret }) => password(name, secret))(user())],
    [
      'an app as the user',
      'client_credentials',
      () => (({ clientId, secret }) => password(clientId, secret))(world.contributor()),
    ],
    [
      'a refresh token',
      'refresh_token',
      async () =>
        conf({
          ...provider('RefreshTokenBasedTokenProvider'),
          [`${OAUTH}.client.id`]: DEVELOPER_CLIENT_ID,
          [`${OAUTH}.refresh.token`]: user().refreshToken,
        }),
    ],
    [
      'a workload identity',
      'client_credentials',
      async () => {
        const app = world.contributor();
        await writeFile(join(machine.dir, 'token'), `${app.federate()}\n`);
        return conf({
          ...provider('WorkloadIdentityTokenProvider'),
          [`${OAUTH}.msi.tenant`]: world.entra.tenant,
          [`${OAUTH}.client.id`]: app.clientId,
          [`${OAUTH}.token.file`]: join(machine.dir, 'token'),
        });
      },
    ],
    [
      'a user-assigned managed identity at its own endpoint',
      'managed',
      async () =>
        conf({
          ...provider('MsiTokenProvider'),
          [`${OAUTH}.client.id`]: world.contributor().clientId,
          [`${OAUTH}.msi.endpoint`]: world.entra.msiEndpoint,
        }),
    ],
    [
      "the machine's managed identity",
      'managed',
      async () => (world.grant(world.entra.managedIdentity), ['--identity', 'managed']),
    ],
    [
      "Databricks' passthrough",
      'client_credentials',
      async () =>
        conf({
          'fs.azure.account.auth.type': 'CustomAccessToken',
          'fs.azure.account.custom.token.provider.class':
            'com.databricks.backend.daemon.data.client.adl.AdlGen2CredentialContextTokenProvider',
        }),
    ],
  ])('with %s', async (_, grant, flags) => {
    world.entra.grants.length = 0;
    await expectToWork('abfss', world.lake, flags);
    expect(new Set(world.entra.grants)).toEqual(new Set([grant]));
  });

  it('anonymously, where the container allows it', async () => {
    const container = await azurite.container();
    await container.getBlockBlobClient('open').upload('data', 4);
    const source = sourceUri('wasbs', azurite.account, container.containerName);
    await expect(machine.mount(source, azurite.endpoint, [])).rejects.toThrow('refused anonymous access');
    await container.setAccessPolicy('container');
    const dir = await machine.mount(source, azurite.endpoint, []);
    expect(await readFile(join(dir, 'open'), 'utf8')).toBe('data');
    await expect(writeFile(join(dir, 'new'), 'x')).rejects.toMatchObject({ code: 'EACCES' });
  });

  it('with a service principal from Key Vault, to a folder of a filesystem that did not exist', async () => {
    const app = world.contributor();
    world.vault.set('sp-secret', app.secret);
    const file = join(machine.dir, 'lake.json');
    await writeFile(
      file,
      JSON.stringify({ ...world.principalOptions(app.clientId, '{{secrets/vault/sp-secret}}'), [CREATE]: 'true' }),
    );
    const source = `${sourceUri('abfss', world.lake.account, 'flights')}/folder1`;
    const dir = await machine.mount(source, world.lake.endpoint, ['--conf-file', file], '/mnt/flightdata');
    expect(await readdir(dir)).toEqual([]);
    await writeFile(join(dir, '2016.csv'), 'Year\n2016\n');
    const stored = await (await world.lake.container('flights')).getBlobClient('folder1/2016.csv').downloadToBuffer();
    expect(String(stored)).toBe('Year\n2016\n');

    const files = await readdir(machine.home, { recursive: true, withFileTypes: true });
    const onDisk = files
      .filter((entry) => entry.isFile())
      .map((entry) => readFile(join(entry.parentPath, entry.name), 'latin1'));
    const shown = [await machine.ok(['export']), machine.log(), ...(await Promise.all(onDisk))].join();
    expect(shown).toContain('{{secrets/vault/sp-secret}}');
    for (const secret of [app.secret, world.lake.key, azurite.key, 'sig=', 'eyJ0eXAi'])
      expect(shown.includes(secret), secret).toBe(false);
  });

  it('by device code, which lasts through a hand-over and is asked for again after a new start', async () => {
    const { name } = user();
    world.lake.seed('device', ['file']);
    const source = sourceUri('abfss', world.lake.account, 'device');
    const args = [source, '/mnt/device', '--endpoint', world.lake.endpoint, '--identity', 'device-code'];
    const onStderr = (text: string) => world.entra.enterDeviceCode(text, name);
    const read = () => readFile(join(machine.root, 'mnt/device/file'), 'utf8');
    await machine.ok(['mount', ...args], { onStderr });
    expect(await read()).toBe('x');
    await machine.ok(['daemon', 'restart']);
    expect(await machine.ok(['ls', '/mnt/device'])).toContain('file');
    await machine.restart();
    await expect(read()).rejects.toMatchObject({ code: 'EACCES' });
    await machine.ok(['refresh-mounts'], { onStderr });
    expect(await read()).toBe('x');
  });

  it('is not tried by a dry run', async () => {
    const flags = await principal();
    world.entra.grants.length = 0;
    world.lake.counts.clear();
    const source = sourceUri('abfss', world.lake.account);
    const printed = await machine.ok([
      'mount',
      source,
      '/mnt/dry',
      '--endpoint',
      world.lake.endpoint,
      ...flags,
      '--dry-run',
    ]);
    expect(printed).toContain(world.entra.tokenEndpoint);
    expect([world.entra.grants.length, world.lake.counts.size]).toEqual([0, 0]);
    expect(await machine.ok(['mounts'])).not.toContain('/mnt/dry');
  });
});
