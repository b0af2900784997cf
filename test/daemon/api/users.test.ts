import Sqlite from 'better-sqlite3';
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { runCommand } from '../../../daemon/client/command.js';
import type { ApiError } from '../../../daemon/client/transport.js';
import type { Command } from '../../../daemon/files/protocol.js';
import type { MountListing } from '../../../daemon/protocol.js';
import { shell, startLake, type Lake, type Mounted } from '../../fuse/mounted/lake.js';
import { removeScratch, scratchDir, TestDaemon } from '../../support/daemon.js';
import { needs } from '../../support/needs.js';
import { ANN, as, BOB, EVE, setpriv, startTeamDaemon, TEAM, type TestUser } from '../../support/users.js';

const CHECKOUT = fileURLToPath(new URL('../../..', import.meta.url));
const ROOT = { uid: 0, groups: [] };
const DENIED = 'PERMISSION_DENIED';
const SECRETS = '/api/2.0/secrets';

/** All that a stranger may call, besides the routes for files. The scope's ACL decides those for secrets. */
const OPEN = [
  ...['mounts', 'mount-targets', 'spark-conf', 'status'].map((name) => `GET /api/dbfs/${name}`),
  ...['acls/get', 'acls/list', 'get', 'list', 'scopes/list'].map((name) => `GET ${SECRETS}/${name}`),
  ...['acls/delete', 'acls/put', 'delete', 'put', 'scopes/create', 'scopes/delete'].map((n) => `POST ${SECRETS}/${n}`),
];
const FOR_FILES = / \/api\/(2\.0\/(dbfs|fs)|dbfs\/fs)\//;

describe.runIf(needs('root', 'fuse', 'setpriv', 'unshare', 'python3'))('other users of the socket', () => {
  const scratch = scratchDir();
  const routesFile = join(scratch, 'routes');
  let daemon: TestDaemon;
  let lake: Lake;
  let guarded: Mounted;

  beforeAll(async () => {
    // A home that the first release wrote, restored with loose modes, at a path too long for a socket's address.
    const home = join(scratch, 'h'.repeat(100));
    fs.cpSync(new URL('../../released/tables', import.meta.url), home, { recursive: true });
    execFileSync('chmod', ['-R', 'a+rX', scratch]);
    const preload = new URL('../../support/list-routes.js', import.meta.url);
    const env = { NODE_OPTIONS: `--import ${preload}`, LIST_ROUTES_TO: routesFile };
    // Its mounts and its vault lead nowhere.
    new Sqlite(join(home, 'dbfs.db')).exec('DELETE FROM mounts; DELETE FROM scopes WHERE vault_url NOT NULL').close();
    [daemon, lake] = await Promise.all([startTeamDaemon({ home, env }), startLake('datalake')]);
    guarded = await lake.mount(daemon, { enforcePermissions: true });
  });
  afterAll(async () => {
    await Promise.all([daemon?.stop(), lake?.stop()]);
    removeScratch(scratch);
  });

  const codeOf = (error: ApiError) => error.errorCode;
  const get = <Reply>(user: TestUser, path: string, query = {}) => as(user, () => daemon.api.get<Reply>(path, query));
  const post = <Reply>(user: TestUser, path: string, body = {}) => as(user, () => daemon.api.post<Reply>(path, body));
  const run = (user: TestUser, name: Command['name'], paths: string[], options = {}) =>
    as(user, () => runCommand(daemon.api, { name, paths }, { options: () => options }));
  const outcome = (call: Promise<unknown>) => call.then(() => 'ok', codeOf);
  const secrets = (user: TestUser, route: string, call: object) =>
    outcome((/get|list/.test(route) ? get : post)(user, `${SECRETS}/${route}`, call));
  const dbfs = (user: TestUser, route: string, call: object) =>
    outcome((/read|status|list/.test(route) ? get : post)(user, `/api/2.0/dbfs/${route}`, call));
  const grant = (scope: string, principal: string, permission: string) =>
    daemon.api.post(`${SECRETS}/acls/put`, { scope, principal, permission });

  test('every route refuses a stranger, but for files and the few that are meant to be open', async () => {
    const all = fs.readFileSync(routesFile, 'utf8').split('\n');
    expect(all).toEqual(expect.arrayContaining(['POST /api/dbfs/stop', 'GET /metrics', 'POST /api/2.0/dbfs/put']));
    const passed: string[] = [];
    for (const route of [...all, 'GET /api/dbfs/new', 'POST /api/dbfs/fs/../stop', 'POST /API/dbfs/Token/']) {
      const [method = '', path = ''] = route.split(' ');
      const sent = as(EVE, () => daemon.api.send(method, path, method === 'GET' ? {} : { body: '{}' }));
      if ((await outcome(sent.then((reply) => reply.resume()))) !== DENIED) passed.push(route);
    }
    expect(passed.filter((route) => !FOR_FILES.test(route)).sort()).toEqual(OPEN.toSorted());
    expect(passed).toEqual(expect.arrayContaining(all.filter((route) => FOR_FILES.test(route))));
    expect(await outcome(get(EVE, '/api/dbfs/status'))).toBe('ok');
  });

  test("the first release's scopes start closed, and each permission includes those before it", async () => {
    const [scope, key] = ['LAKE', 'key'];
    const may = async (user: TestUser) => [
      await secrets(user, 'get', { scope, key }),
      await secrets(user, 'list', { scope }),
      await secrets(user, 'put', { scope, key: 'new', string_value: 'x' }),
      await secrets(user, 'delete', { scope, key: 'new' }),
      await secrets(user, 'acls/list', { scope }),
      await secrets(user, 'acls/get', { scope, principal: String(user.uid) }),
      await secrets(user, 'acls/put', { scope, principal: '9', permission: 'READ' }),
      await secrets(user, 'acls/delete', { scope, principal: '9' }),
    ];
    const first = (count: number) => Array.from({ length: 8 }, (_, index) => (index < count ? 'ok' : DENIED));
    expect([await may(ANN), await get(ANN, `${SECRETS}/scopes/list`)]).toEqual([first(0), { scopes: [] }]);
    await grant(scope, `group:${TEAM}`, 'read');
    await grant(scope, String(BOB.uid), 'WRITE');
    expect([await may(ANN), await may(BOB), await may(EVE)]).toEqual([first(2), first(4), first(0)]);
    expect(await get(ANN, `${SECRETS}/scopes/list`)).toMatchObject({ scopes: [{ name: 'lake' }] });
    expect(await secrets(BOB, 'scopes/delete', { scope })).toBe(DENIED);
    await grant(scope, String(BOB.uid), 'MANAGE');
    expect(await may(BOB)).toEqual(first(8));
    await post(BOB, `${SECRETS}/acls/delete`, { scope, principal: `GROUP:${TEAM}` });
    expect(await may(ANN)).toEqual(first(0));
  });

  test('a scope is managed by its creator, and its grants go with it', async () => {
    const scope = 'anns';
    await post(ANN, `${SECRETS}/scopes/create`, { scope });
    const items = [{ principal: String(ANN.uid), permission: 'MANAGE' }];
    expect(await get(ANN, `${SECRETS}/acls/list`, { scope })).toEqual({ items });
    const notices = [expect.stringContaining(`managed by ${ANN.uid}`)];
    expect(await post(ROOT, `${SECRETS}/put`, { scope, key: 'k', string_value: 'x' })).toEqual({ notices });
    await post(ANN, `${SECRETS}/scopes/delete`, { scope });
    await post(BOB, `${SECRETS}/scopes/create`, { scope });
    expect(await secrets(ANN, 'list', { scope })).toBe(DENIED);
    for (const principal of ['no-such-account', '', '-s', '+0', '4294967296', 'user:', 'a\nb']) {
      expect(await secrets(BOB, 'acls/put', { scope, principal, permission: 'READ' })).toBe('INVALID_PARAMETER_VALUE');
    }
  });

  test("nobody borrows the daemon's identity, a secret that they may not read, or the name of a mount's scope", async () => {
    const { container } = guarded;
    const uri = `abfss://${container.containerName}@${container.accountName}.dfs.core.windows.net/`;
    const direct = (options: object, endpoint = lake.link.endpoint) => ({
      path: '/',
      direct: { uri, options: { 'fs.azure.abfs.endpoint': endpoint, ...options } },
    });
    const stat = (user: TestUser, call: ReturnType<typeof direct>) =>
      outcome(run(user, 'ls', [uri], call.direct.options));
    const byReference = { 'fs.azure.sas.fixed.token': '{{secrets/direct/sas}}' };
    await daemon.api.post(`${SECRETS}/scopes/create`, { scope: 'direct' });
    await daemon.api.post(`${SECRETS}/put`, { scope: 'direct', key: 'sas', string_value: guarded.sas });
    await grant('direct', String(ANN.uid), 'READ');
    expect([await stat(ANN, direct(byReference)), await stat(EVE, direct(byReference))]).toEqual(['ok', DENIED]);
    expect(await outcome(post(EVE, '/api/dbfs/fs/stat', direct(byReference)))).toBe(DENIED);
    expect(await stat(EVE, direct({ 'fs.azure.sas.fixed.token': guarded.sas }))).toBe('ok');

    const nowhere = `https://${new URL(lake.link.endpoint).host}`;
    const workload = {
      'fs.azure.account.oauth.provider.type': 'WorkloadIdentityTokenProvider',
      'fs.azure.account.oauth2.token.file': routesFile,
      'fs.azure.account.oauth2.msi.authority': nowhere,
    };
    await expect(run(EVE, 'ls', [uri], direct(workload, nowhere).direct.options)).rejects.toThrow(/its Azure identity/);
    const vault = { scope: 'vault', backend_azure_keyvault: { dns_name: nowhere, identity: 'environment' } };
    expect(await secrets(EVE, 'scopes/create', vault)).toBe(DENIED);

    const { options } = direct(byReference).direct;
    await daemon.api.post('/api/dbfs/mounts/mount', { source: uri, mountPoint: '/mnt/referring', options });
    await daemon.api.post(`${SECRETS}/scopes/delete`, { scope: 'direct' });
    expect(await secrets(EVE, 'scopes/create', { scope: 'Direct' })).toBe(DENIED);
    await dbfs(ROOT, 'get-status', { path: '/mnt/referring/x' });
    const lastError = async (user: TestUser) =>
      (await get<{ mounts: MountListing[] }>(user, '/api/dbfs/mounts')).mounts.at(-1)?.lastError;
    expect([await lastError(ROOT), await lastError(EVE)]).toEqual([expect.any(Object), null]);
  });

  test('files made through the socket belong to their maker, and modes decide as on the mount', async () => {
    await shell(guarded.dir, 'mkdir -m 1777 team');
    const at = (name: string) => ({ path: `${guarded.point}/team/${name}`, overwrite: true, recursive: true });
    expect(await dbfs(ANN, 'put', { ...at('d/f'), contents: 'eA==' })).toBe('ok');
    await shell(guarded.dir, `${setpriv(ANN)} sh -ec 'chgrp ${TEAM} team/d/f; chmod 660 team/d/f'`);
    const move = { source_path: at('d').path, destination_path: at('e').path };
    const hadoop = (route: string, call: object) => outcome(post(EVE, `/api/dbfs/fs/${route}`, call));
    const files = (user: TestUser, method: string, kind: string, name: string) =>
      outcome(
        as(user, () => daemon.api.send(method, `/api/2.0/fs/${kind}${at(name).path}`, {})).then((reply) =>
          reply.resume(),
        ),
      );
    const { result } = await post<{ result: { version: string } }>(EVE, '/api/dbfs/fs/stat', at('d/f'));
    const refused = [
      await dbfs(EVE, 'read', at('d/f')),
      await dbfs(EVE, 'put', at('d/f')),
      await dbfs(EVE, 'create', at('d/g')),
      await dbfs(EVE, 'mkdirs', at('d/e/f')),
      await dbfs(EVE, 'delete', at('d')),
      await dbfs(EVE, 'move', move),
      await outcome(run(EVE, 'cat', [at('d/f').path])),
      await outcome(run(EVE, 'cp', [at('d/f').path, at('c').path])),
      await files(EVE, 'GET', 'files', 'd/f'),
      await files(EVE, 'PUT', 'files', 'd/f'),
      await files(EVE, 'DELETE', 'files', 'd/f'),
      await hadoop('open', { ...at('d/f'), reader: 'r' }),
      await hadoop('append', { ...at('d/f'), ...result }),
      await hadoop('set-time', { ...at('d/f'), mtimeMs: 1 }),
    ];
    expect(refused).toEqual(refused.map(() => DENIED));
    expect(await dbfs(BOB, 'put', { ...at('d/f'), contents: 'eQ==' })).toBe('ok');
    await run(BOB, 'cp', [at('d/f').path, at('c').path]);
    const owners = await shell(guarded.dir, 'cd team; stat -c %u:%g d d/f c; stat -c %a d/f; cat d/f; chmod 700 d');
    expect(owners.split('\n')).toEqual(['4001:4001', '4001:4000', '4002:4002', '660', 'y']);
    expect([await dbfs(BOB, 'list', at('d')), await dbfs(BOB, 'get-status', at('d/f'))]).toEqual([DENIED, DENIED]);
    expect([await files(BOB, 'GET', 'directories', 'd'), await files(ANN, 'GET', 'directories', 'd')]).toEqual([
      DENIED,
      'ok',
    ]);

    const handle = await post(ANN, '/api/2.0/dbfs/create', at('h'));
    await daemon.ok(['daemon', 'restart']);
    expect(await dbfs(BOB, 'close', handle!)).toBe('RESOURCE_DOES_NOT_EXIST');
    expect(await dbfs(ANN, 'close', handle!)).toBe('ok');
  });

  test("the command and Python find root's daemon with no setting, unless the user has run their own", async () => {
    // In a mount namespace of its own, with this home as root's and the checkout where other users can reach it.
    const script = `
      mount -t tmpfs -o mode=755 tmpfs /var/lib; cd /var/lib; mkdir dbfs checkout; mkdir -m 777 ann; touch node
      mount --bind "$DBFS_HOME" dbfs; mount --bind "$CHECKOUT" checkout; mount --bind "$NODE" node; unset DBFS_HOME
      dbfs() { ./node checkout/dist/cli/dbfs.cjs "$@"; }
      ann() { $ANN env -i HOME=/var/lib/ann PATH=/usr/local/bin:/usr/bin:/bin PYTHONPATH=checkout/cli/python "$@" 2>&1; }
      dbfs secrets put-acl lake 4001 read; dbfs secrets get-acl lake 4001 --json | tr -d ' \\n'; echo
      ann ./node checkout/dist/cli/dbfs.cjs secrets get-secret lake key; echo
      python='from dbfs import dbutils; print(dbutils.secrets.listScopes()[0].name)'
      ann python3 -Bc "$python"
      dbfs secrets delete-acl lake 4001; dbfs secrets list-acls lake | grep -c 4001 || true
      ann ./node checkout/dist/cli/dbfs.cjs doctor | grep -v /mnt/referring | grep -c '^problem\\|^ok .*daemon: '
      ann mkdir -p ann/.local/state/dbfs/clusters/default
      { ann ./node checkout/dist/cli/dbfs.cjs mounts; ann python3 -Bc "$python"; } | grep -c 'is not running in .*/ann/' || true`;
    const env = { DBFS_HOME: daemon.home, CHECKOUT, NODE: process.execPath, ANN: setpriv(ANN), SCRIPT: script };
    const printed = await shell(scratch, 'unshare --mount bash -c "$SCRIPT"', env);
    expect(printed.split('\n')).toEqual([
      '{"principal":"4001","permission":"READ"}',
      'bWFkZSB1cA==',
      'lake',
      '0',
      '1',
      '2',
    ]);
  });

  test('one user cannot take all connections', async () => {
    const link = join(daemon.dir, 'socket');
    fs.symlinkSync(daemon.socket, link);
    const sockets = Array.from({ length: 1025 }, () => as(EVE, () => connect(link).resume()));
    onTestFinished(() => sockets.forEach((socket) => socket.destroy()));
    await Promise.any(sockets.map((socket) => new Promise((closed) => socket.on('close', closed))));
    expect(await outcome(get(EVE, '/api/dbfs/mounts'))).toBe('CONNECTION_LOST');
    expect(await outcome(get(ANN, '/api/dbfs/mounts'))).toBe('ok');
  });

  test('all of the home but the socket stays closed, and a private cluster beside it changes nothing', async () => {
    const second = new TestDaemon({ home: daemon.home, cluster: 'private' });
    onTestFinished(second.stop);
    await second.restart();
    await daemon.api.post('/api/dbfs/token');
    const paths = ['', ...fs.readdirSync(daemon.home, { recursive: true, encoding: 'utf8' })];
    const usable = execFileSync(
      'bash',
      [
        '-c',
        `${setpriv(EVE)} sh -c 'for p; do if [ -r "./$p" -o -w "./$p" ]; then echo "$p"; fi; done' - "$@"`,
        '-',
        ...paths,
      ],
      { cwd: daemon.home, encoding: 'utf8' },
    );
    expect([usable, paths.length > 15]).toEqual(['clusters/default/daemon.sock\n', true]);
    expect(await outcome(as(ANN, () => second.api.get('/api/dbfs/mounts')))).toBe(DENIED);
    expect(await outcome(get(ANN, '/api/dbfs/mounts'))).toBe('ok');
  });
});
