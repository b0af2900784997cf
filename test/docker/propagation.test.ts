/** The volumes of compose.yaml, set up in mount namespaces as a container runtime does it. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { parse } from 'yaml';
import { idleDaemon, PATIENTLY } from '../daemon/fixture.js';
import { startAzurite } from '../support/azurite.js';
import { BIN } from '../support/daemon.js';
import { mountNamespace } from '../support/mount-namespace.js';
import { needs } from '../support/needs.js';

const read = (name: string) => readFileSync(new URL(`../../docker/${name}`, import.meta.url), 'utf8');
const { services } = parse(read('compose.yaml'));

type Service = typeof services.dbfs;

test.runIf(needs('fuse', 'root', 'unshare', 'nsenter'))(
  'mounts reach the host and its containers, and do so again after the daemon was stopped or killed',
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

    function container({ volumes }: Service) {
      const { source, bind } = volumes.find(({ target }: Service) => target === '/mnt');
      const steps = [
        `mkdir -p ${disk}${source}`,
        `mount --rbind ${disk}${source} /mnt`,
        `mount --make-${bind.propagation} /mnt`,
        `mount --make-rprivate ${disk}`,
        `umount --lazy ${disk}`,
      ];
      return mountNamespace(steps.join('; '), [...node.enter, 'unshare', '--mount', '--propagation=unchanged']);
    }

    async function startDaemon() {
      const inside = await container(services.dbfs);
      const words = services.dbfs.command.replace('/etc/dbfs', dir).split(' ');
      const child = spawn('nsenter', [...inside.enter.slice(1), process.execPath, BIN, ...words], {
        env,
        stdio: 'ignore',
      });
      const exited = once(child, 'exit');
      const end = async (signal: NodeJS.Signals) => {
        child.kill(signal);
        await exited;
        await inside.close();
        return child.exitCode;
      };
      onTestFinished(async () => void (await end('SIGKILL')));
      const probe = `${process.execPath} ${BIN} daemon status`;
      await vi.waitFor(() => inside.sh(`${probe} && ls /mnt/demo`, env), { ...PATIENTLY, interval: 500 });
      return end;
    }

    const asReader = 'setpriv --reuid 65534 --regid 65534 --clear-groups';
    const early = await container(services.reader);
    let end = await startDaemon();
    const late = await container(services.reader);
    await early.sh(`${asReader} sh -c 'echo one > /mnt/demo/a.txt'`);
    const blob = (await azurite.container('demo')).getBlobClient('a.txt');
    expect(String(await blob.downloadToBuffer())).toBe('one\n');

    const readers = [early, late];
    const seenEverywhere = async () => {
      for (const inside of readers) expect(await inside.sh(`${asReader} cat /mnt/demo/a.txt`)).toBe('one\n');
      expect(await node.sh(`cat ${disk}/srv/dbfs/demo/a.txt; grep -c fuse.dbfs /proc/mounts`)).toBe('one\n1\n');
    };
    await seenEverywhere();

    await end('SIGKILL');
    // A call that is under way while the last process ends is aborted.
    await expect(late.sh('cat /mnt/demo/a.txt')).rejects.toThrow(/not connected|connection abort/);
    readers.push(await container(services.reader));
    end = await startDaemon();
    await seenEverywhere();

    // A container that holds the mount does not keep the daemon from stopping.
    const holder = spawn('nsenter', [...late.enter.slice(1), 'sh', '-c', 'exec 3< /mnt/demo/a.txt; echo; exec cat']);
    onTestFinished(() => void holder.kill());
    await once(holder.stdout, 'data');
    expect(await end('SIGTERM')).toBe(0);
    await expect(node.sh(`mkdir -p ${disk}/srv/dbfs/demo/out`)).rejects.toThrow('cannot create directory');
    await expect(late.sh('mkdir -p /mnt/demo/out')).rejects.toThrow('cannot create directory');
    await startDaemon();
    await seenEverywhere();
  },
);
