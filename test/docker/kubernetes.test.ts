/** The manifests' containers, set up in mount namespaces as a container runtime does it. The test is the kubelet. */
import { credentials, makeGenericClientConstructor, status, type ServiceError } from '@grpc/grpc-js';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, statSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { DRIVER_NAME, serviceDefinition } from '../../daemon/csi/protocol.js';
import { parsePublication } from '../../daemon/csi/requests.js';
import { parseMountsFile } from '../../daemon/mounts-file/parse.js';
import type { Status } from '../../daemon/protocol.js';
import { defineMount } from '../../mounts/definition/definition.js';
import { idleDaemon, PATIENTLY, useAzurite } from '../daemon/fixture.js';
import { BIN } from '../support/daemon.js';
import { mountNamespace } from '../support/mount-namespace.js';
import { needs } from '../support/needs.js';

const read = (name: string) => readFileSync(new URL(`../../docker/${name}`, import.meta.url), 'utf8');
const resource = (file: string, wanted: string) =>
  parseAllDocuments(read(`kubernetes/${file}.yaml`))
    .map((document) => document.toJS())
    .find(({ kind }) => kind === wanted);
const daemonSpec = resource('daemonset', 'DaemonSet').spec.template.spec;
const pluginSpec = resource('csi', 'DaemonSet').spec.template.spec;

type Spec = typeof daemonSpec;
const PROPAGATION: Record<string, string> = { Bidirectional: 'rshared', HostToContainer: 'rslave' };
const PODS = '/var/lib/kubelet/pods';
const newLake = useAzurite();

const request = (path: string, more = {}) => ({
  volumeId: 'volume',
  targetPath: '/target',
  capability: { filesystem: { options: [] }, access: { mode: 5 } },
  readOnly: false,
  attributes: { path },
  ...more,
});
const withOptions = (...options: string[]) => ({ capability: { filesystem: { options }, access: { mode: 5 } } });

test("the ConfigMap's mounts file is understood, and signs in as the workload", () => {
  const { scopes, mounts } = parseMountsFile('mounts.yaml', resource('daemonset', 'ConfigMap').data['mounts.yaml']);
  expect(JSON.stringify(scopes[0]!.value)).toContain('workload');
  expect(mounts.map(({ value }) => defineMount(value).notices)).toEqual([[], []]);
  expect(JSON.stringify(mounts[0]!.value.options)).toMatch(/workload/i);
});

test("the manifests name the plugin's driver, and give the daemon the host's process ids", () => {
  const names = [resource('csi', 'CSIDriver').metadata.name, resource('pod', 'PersistentVolume').spec.csi.driver];
  expect(names).toEqual([DRIVER_NAME, DRIVER_NAME]);
  expect([daemonSpec.hostPID, parseAllDocuments(read('compose.yaml'))[0]!.toJS().services.dbfs.pid]).toEqual([
    true,
    'host',
  ]);
});

test.each([
  [request(' dbfs:/mnt/a//b/./ '), '/mnt/a/b', []],
  [request('', { volumeId: '/mnt/a', attributes: { 'csi.storage.k8s.io/pod.name': 'x' } }), '/mnt/a', []],
  [request('/mnt/a', { readOnly: true, ...withOptions('rw') }), '/mnt/a', ['ro']],
  [request('/mnt/a', { capability: { filesystem: { options: [] }, access: { mode: 3 } } }), '/mnt/a', ['ro']],
  [request('/mnt/a', withOptions('noexec, ro', 'nosuid')), '/mnt/a', ['ro', 'noexec']],
])('a request is understood (%#)', (given, path, flags) => {
  expect(parsePublication(given)).toEqual({ path, flags, target: '/target' });
});

test.each([
  [request('/mnt/a/../b'), /"\.\."/],
  [request('mnt/a'), /attribute "path"/],
  [request('/mnt/a\0'), /attribute "path"/],
  [request('', { attributes: { path: '/mnt/a', subPath: 'b' } }), /"subPath" is no volume attribute/],
  [request('/mnt/a', withOptions('suid')), /"suid"/],
  [request('/mnt/a', withOptions('sas=secret')), /"sas" is not/],
  [request('/mnt/a', { capability: { filesystem: null, access: { mode: 1 } } }), /Filesystem/],
  [request('/mnt/a', { targetPath: 'here' }), /target path/],
])('a request is refused (%#)', (given, words) => {
  expect(() => parsePublication(given)).toThrow(words);
});

test.runIf(needs('fuse', 'root', 'unshare', 'nsenter', 'setpriv'))(
  'a pod gets its folder alone, and keeps it when the serving process and the plugin end',
  { timeout: 180_000 },
  async () => {
    const daemon = idleDaemon();
    const [disk, view, socket] = [`${daemon.dir}/node`, `${daemon.dir}/view`, `${daemon.dir}/csi.sock`];
    const node = await mountNamespace(`mkdir ${disk}; mount -t tmpfs -o mode=755 --make-shared node ${disk}`);
    const inNode = (...steps: string[]) =>
      mountNamespace([...steps, `mount --make-rprivate ${disk}`, `umount --lazy ${disk}`].join('; '), [
        ...node.enter,
        'unshare',
        '--mount',
        '--propagation=unchanged',
      ]);

    /** Resolves to what kills it. The container's paths lie under `view`. */
    async function start({ containers: [{ volumeMounts, args }], volumes }: Spec, ...more: string[]) {
      const steps = volumeMounts.flatMap(({ name, mountPath, mountPropagation }: Spec) => {
        if (!mountPropagation) return [];
        const [from, to] = [disk + volumes.find((each: Spec) => each.name === name).hostPath.path, view + mountPath];
        return [
          `mkdir -p ${from} ${to}`,
          `mount --rbind ${from} ${to}`,
          `mount --make-${PROPAGATION[mountPropagation]} ${to}`,
        ];
      });
      const container = await inNode(...steps);
      const words = args.map((word: string) => word.replace(/^\/run/, `${view}/run`));
      const child = spawn('nsenter', [...container.enter.slice(1), process.execPath, BIN, ...words, ...more], {
        env: daemon.env,
        stdio: ['ignore', 'pipe', 'pipe'],
      });
      let log = '';
      for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (log += text));
      const exited = once(child, 'exit');
      const kill = async () => {
        child.kill('SIGKILL');
        await Promise.all([exited, container.close()]);
      };
      onTestFinished(kill);
      await vi.waitFor(() => expect(log).toContain('"ready"'), PATIENTLY);
      return { kill, log };
    }
    const startDaemon = () => start(daemonSpec, '--apply', 'off');
    const startPlugin = () => start(pluginSpec, '--endpoint', socket, '--metrics', '127.0.0.1:0');

    const Node = makeGenericClientConstructor(serviceDefinition('Node'), 'Node');
    const call = (method: string, message: object) =>
      new Promise<string>((resolve) => {
        const client = new Node(`unix:${socket}`, credentials.createInsecure(), {
          'grpc.use_local_subchannel_pool': 1,
        });
        client[method]!(message, (error: ServiceError | null) => {
          client.close();
          resolve(error ? `${status[error.code]}: ${error.details}` : 'OK');
        });
      });
    const publish = (name: string, path: string, more = {}) =>
      call('NodePublishVolume', request(path, { targetPath: `${view}${PODS}/${name}`, ...more }));
    const unpublish = (name: string) =>
      call('NodeUnpublishVolume', { volumeId: 'volume', targetPath: `${view}${PODS}/${name}` });
    async function pod(name: string) {
      const { sh } = await inNode(`mount --bind ${disk}${PODS}/${name} /mnt`);
      return (line: string) => sh(`setpriv --reuid 65534 --regid 65534 --clear-groups sh -c '${line}'`);
    }
    const published = () => node.sh(`grep -o '${PODS}/[^ ]* r[ow]' /proc/self/mountinfo | sed 's|.*/||' | sort`);

    // On a new node, either may start first.
    const [plugin, lake] = await Promise.all([startPlugin(), newLake()]);
    expect(statSync(socket).mode & 0o077).toBe(0);
    expect(await publish('a', '/mnt/lake/team a')).toMatch(/^UNAVAILABLE: .* not running/);
    const keeper = await startDaemon();
    await Promise.all([lake.put('team a/one', '1'), lake.put('other/secret', '2')]);
    await daemon.api.post('/api/dbfs/mounts/mount', lake.request('/mnt/lake'));
    const inLake = `${disk}/run/dbfs/root/mnt/lake`;
    await node.sh(`ln -s ${daemon.dir} ${inLake}/out; ln -s other ${inLake}/aside`);

    for (let round = 0; round < 2; round++) {
      expect(await publish('a', '/mnt/lake/team a')).toBe('OK');
      expect(await publish('b', '/mnt/lake/team a', { readOnly: true })).toBe('OK');
    }
    expect(await publish('a', '/mnt/lake/other')).toMatch(/^ALREADY_EXISTS/);
    expect(await publish('b', '/mnt/lake/team a')).toMatch(/^ALREADY_EXISTS/);
    for (const path of ['out', 'out/home', 'aside', 'other/secret'])
      expect(await publish('c', `/mnt/lake/${path}`)).toMatch(/^INVALID_ARGUMENT: .* file or a symlink/);
    for (const path of ['/', '/mnt', '/tmp', '/mnt/lakes', '/mnt/lake/missing'])
      expect(await publish('c', path)).toMatch(/^NOT_FOUND/);
    expect(await published()).toBe('a rw\nb ro\n');

    const [writer, reader] = await Promise.all([pod('a'), pod('b')]);
    await writer('echo 2 > /mnt/two');
    expect(await lake.get('team a/two')).toBe('2\n');
    expect(await reader('ls /mnt')).toBe('one\ntwo\n');
    await expect(reader('touch /mnt/three')).rejects.toThrow('Read-only');
    await expect(writer('cat /mnt/../other/secret')).rejects.toThrow('No such file');
    const { port } = JSON.parse(plugin.log).metrics;
    expect(await (await fetch(`http://127.0.0.1:${port}/metrics`)).text()).toContain('mount="/mnt/lake"');
    expect((await fetch(`http://127.0.0.1:${port}/api/dbfs/mounts`)).status).toBe(404);

    await plugin.kill();
    await daemon.ok(['daemon', 'restart']);
    expect(await reader('cat /mnt/one')).toBe('1');
    process.kill((await daemon.api.get<Status>('/api/dbfs/status')).pid, 'SIGKILL');
    await startPlugin();
    await vi.waitFor(() => daemon.api.get('/api/dbfs/status'), PATIENTLY);
    expect(await publish('a', '/mnt/lake/team a')).toBe('OK');
    await writer('echo 3 > /mnt/three');
    expect([await reader('cat /mnt/three'), await published()]).toEqual(['3\n', 'a rw\nb ro\n']);

    // With the keeper, the mount ends. Volumes can still be taken away, and the next daemon's replace the others.
    await keeper.kill();
    expect([await unpublish('a'), await unpublish('a')]).toEqual(['OK', 'OK']);
    await startDaemon();
    expect(await publish('b', '/mnt/lake/team a', { readOnly: true })).toBe('OK');
    const next = await pod('b');
    expect(await next('ls /mnt')).toBe('one\nthree\ntwo\n');
    await expect(next('touch /mnt/four')).rejects.toThrow('Read-only');
    expect(await unpublish('b')).toBe('OK');
    expect(await node.sh(`ls ${disk}${PODS}`)).toBe('');
  },
);
