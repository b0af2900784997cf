/** The DaemonSet's and the pod's volumes, set up in mount namespaces as a container runtime does it. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { parse, parseAllDocuments } from 'yaml';
import { parseMountsFile } from '../../daemon/mounts-file/parse.js';
import { defineMount } from '../../mounts/definition/definition.js';
import { idleDaemon, PATIENTLY } from '../daemon/fixture.js';
import { startAzurite } from '../support/azurite.js';
import { BIN } from '../support/daemon.js';
import { mountNamespace } from '../support/mount-namespace.js';
import { needs } from '../support/needs.js';

const read = (name: string) => readFileSync(new URL(`../../docker/${name}`, import.meta.url), 'utf8');
const resources = parseAllDocuments(read('kubernetes/daemonset.yaml')).map((document) => document.toJS());
const daemonSpec = resources.find(({ kind }) => kind === 'DaemonSet').spec.template.spec;
const podSpec = parse(read('kubernetes/pod.yaml')).spec;

type Spec = typeof podSpec;
const PROPAGATION = { Bidirectional: 'rshared', HostToContainer: 'rslave', None: 'rprivate' };

test("the ConfigMap's mounts file is understood, and signs in as the workload", () => {
  const { data } = resources.find(({ kind }) => kind === 'ConfigMap');
  const { scopes, mounts } = parseMountsFile('mounts.yaml', data['mounts.yaml']);
  expect(JSON.stringify(scopes[0]!.value)).toContain('workload');
  expect(mounts.map(({ value }) => defineMount(value).notices)).toEqual([[], []]);
  expect(JSON.stringify(mounts[0]!.value.options)).toMatch(/workload/i);
});

test.runIf(needs('fuse', 'root', 'unshare', 'nsenter'))(
  'mounts reach the node and its pods, and do so again after the daemon was stopped or killed',
  { timeout: 180_000 },
  async () => {
    const { dir, env } = idleDaemon({ env: { DBFS_HOST_MNT: '/mnt' } });
    const azurite = await startAzurite({ account: 'demo' });
    onTestFinished(azurite.stop);
    const mountsFile = parse(read('compose-mounts.yaml'));
    Object.assign(mountsFile.mounts[0], { endpoint: azurite.endpoint, accountKey: azurite.key });
    writeFileSync(`${dir}/mounts.yaml`, JSON.stringify(mountsFile));

    const disk = `${dir}/node`;
    const node = await mountNamespace(`mkdir ${disk}; mount -t tmpfs -o mode=755 --make-shared node ${disk}`);

    function container({ containers, volumes }: Spec) {
      const use = containers[0].volumeMounts.find(({ mountPath }: Spec) => mountPath === '/mnt');
      const source = disk + volumes.find(({ name }: Spec) => name === use.name).hostPath.path;
      const steps = [
        `mkdir -p ${source}`,
        `mount --rbind ${source} /mnt`,
        `mount --make-${PROPAGATION[(use.mountPropagation ?? 'None') as keyof typeof PROPAGATION]} /mnt`,
        use.readOnly ? 'mount -o remount,bind,ro /mnt' : ':',
        `mount --make-rprivate ${disk}`,
        `umount --lazy ${disk}`,
      ];
      return mountNamespace(steps.join('; '), [...node.enter, 'unshare', '--mount', '--propagation=unchanged']);
    }

    async function startDaemonPod() {
      const pod = await container(daemonSpec);
      const { args, startupProbe } = daemonSpec.containers[0];
      const words = args.map((word: string) => word.replace('/etc/dbfs', dir));
      const child = spawn('nsenter', [...pod.enter.slice(1), process.execPath, BIN, ...words], {
        env,
        stdio: 'ignore',
      });
      const exited = once(child, 'exit');
      const end = async (signal: NodeJS.Signals) => {
        child.kill(signal);
        await exited;
        await pod.close();
        return child.exitCode;
      };
      onTestFinished(async () => void (await end('SIGKILL')));
      const probe = [process.execPath, BIN, ...startupProbe.exec.command.slice(1)].join(' ');
      await vi.waitFor(() => pod.sh(`${probe} && ls /mnt/demo`, env), { ...PATIENTLY, interval: 500 });
      return end;
    }

    const asPodUser = `setpriv --reuid ${podSpec.securityContext.runAsUser} --regid 65534 --clear-groups`;
    const earlyPod = await container(podSpec);
    let end = await startDaemonPod();
    const latePod = await container(podSpec);
    await earlyPod.sh(`${asPodUser} sh -c 'echo one > /mnt/demo/a.txt'`);
    const blob = (await azurite.container('demo')).getBlobClient('a.txt');
    expect(String(await blob.downloadToBuffer())).toBe('one\n');

    const pods = [earlyPod, latePod];
    const seenEverywhere = async () => {
      for (const pod of pods) expect(await pod.sh(`${asPodUser} cat /mnt/demo/a.txt`)).toBe('one\n');
      expect(await node.sh(`cat ${disk}/srv/dbfs/demo/a.txt; grep -c fuse.dbfs /proc/mounts`)).toBe('one\n1\n');
    };
    await seenEverywhere();

    await end('SIGKILL');
    // A call that is under way while the last process ends is aborted.
    await expect(latePod.sh('cat /mnt/demo/a.txt')).rejects.toThrow(/not connected|connection abort/);
    pods.push(await container(podSpec));
    end = await startDaemonPod();
    await seenEverywhere();

    // A pod that holds the mount does not keep the daemon from stopping.
    const holder = spawn('nsenter', [...latePod.enter.slice(1), 'sh', '-c', 'exec 3< /mnt/demo/a.txt; echo; exec cat']);
    onTestFinished(() => void holder.kill());
    await once(holder.stdout, 'data');
    expect(await end('SIGTERM')).toBe(0);
    await expect(node.sh(`mkdir -p ${disk}/srv/dbfs/demo/out`)).rejects.toThrow('cannot create directory');
    await expect(latePod.sh('mkdir -p /mnt/demo/out')).rejects.toThrow('cannot create directory');
    await startDaemonPod();
    await seenEverywhere();
  },
);
