import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { parseOptions } from '../../cli/fstab/options.js';
import type { MountListing, Status } from '../../daemon/protocol.js';
import { expectRefusal, idleDaemon, PATIENTLY, useAzurite } from '../daemon/fixture.js';
import { BIN } from '../support/daemon.js';
import { mountNamespace } from '../support/mount-namespace.js';
import { needs } from '../support/needs.js';

const newLake = useAzurite();
const SOURCE = 'wasbs://data@lakeaccount.blob.core.windows.net/';

test('options are the flags of mount, in any spelling, among those of every filesystem', () => {
  const text =
    'rw, Write_Back,metadata-ttl = 60,,sas="sv=1&si=a,b",_netdev,nofail,user,owner,x-systemd.requires=a.service,' +
    'noexec,uid=5,gid=6,fs.azure.Account.key=k==,shared-locks=no,dev,suid,cluster=etl\r';
  expect(parseOptions(text)).toEqual({
    flags: { writeBack: true, metadataTtl: '60', sas: 'sv=1&si=a,b', owner: '5:6', conf: ['fs.azure.Account.key=k=='] },
    bindFlags: ['rw', 'noexec'],
    readOnly: false,
    remount: false,
    allowOther: false,
    cluster: 'etl',
    notices: [],
  });
  const readOnly = ['ro', 'rw,read-only', 'read-only,rw', 'ro,rw'].map((options) => parseOptions(options).readOnly);
  expect(readOnly).toEqual([true, true, true, false]);
  expect(parseOptions('owner=ann,sas=--read-only').flags).toEqual({ owner: 'ann', sas: '--read-only' });
  expect(parseOptions('soft', true).notices).toEqual([expect.stringContaining('The option soft is unknown')]);
});

test.each([
  ['wirte-back', 'did you mean write-back?'],
  ['memory=1G', 'memory is a flag of the daemon'],
  ['sync', 'The option sync is unknown'],
  ['client-secret=a,Hunter2~x', 'Option number 2 is unknown'],
  ['sas', 'needs a value'],
  ['read-only=maybe', 'true or false'],
  ['sas="a', 'never closed'],
])('the options %s are refused', (options, words) => {
  expect(() => parseOptions(options)).toThrow(words);
});

test('a line is only checked with -f, and a credential in it is not repeated', async () => {
  const daemon = idleDaemon();
  const faked = await daemon.cli([SOURCE, '/nowhere', '-f', '-n', '-o', 'account-key=aHVudGVyMg==', '-t', 'fuse.dbfs']);
  expectRefusal(faked, /^Note: Every user can read a credential in fstab/, 0);
  expect(faked.stderr).not.toContain('aHVud');
});

test.runIf(needs('root', 'fuse', 'unshare', 'mount.fuse3'))('fstab lines, through the real mount', async () => {
  const [lake, daemon] = [await newLake({ linked: true }), idleDaemon()];
  await lake.put('raw/a', '1');
  const [raw, out, bin] = ['raw data', 'out', 'bin'].map((name) => join(daemon.dir, name));
  for (const folder of [raw, out, bin]) mkdirSync(folder);
  writeFileSync(join(bin, 'dbfs'), `#!/bin/sh\nexec ${process.execPath} ${BIN} "$@"\n`, { mode: 0o755 });
  writeFileSync(join(daemon.dir, 'sas'), lake.sas());
  const common = `_netdev,nofail,x-systemd.mount-timeout=60,endpoint=${lake.endpoint},conf-file=${daemon.dir}/sas`;
  const lines = [
    `${lake.source}raw ${raw.replace(' ', '\\040')} fuse.dbfs ro,user,${common} 0 0`,
    `${lake.source}out ${out} fuse.dbfs write-back,${common} 0 0`,
  ];
  writeFileSync(join(daemon.dir, 'fstab'), `${lines.join('\n')}\n`);
  // mount(8) gives its helper no PATH.
  const machine = await mountNamespace(`mount -t tmpfs none /run; mount --bind ${bin} /usr/local/sbin`);
  const sh = (line: string) => machine.sh(`cd ${daemon.dir}; ${line}`, daemon.env);
  const pid = async () => (await daemon.api.get<Status>('/api/dbfs/status')).pid;
  const shown = async () =>
    (await daemon.api.get<{ mounts: MountListing[] }>('/api/dbfs/mounts')).mounts.slice(1).map((m) => m.hostPath);
  onTestFinished(async () => {
    lake.release();
    await daemon.cli(['daemon', 'stop']);
  });

  expect(await sh(`mount -T fstab -sfo soft '${out}' 2>&1; ls`)).toMatch(
    /^Note: The option soft is unknown(?![^]*home)/,
  );

  // Both lines start the daemon at once, and a second run changes nothing.
  await sh('mount -T fstab --all --fork && mount -T fstab --all');
  expect(await sh(`cat 'raw data/a'; grep -c ' ${daemon.dir}/\\(raw\\|out\\)' /proc/mounts`)).toBe('12\n');
  expect(await sh(`grep raw /proc/mounts`)).toMatch(/^dbfs \S+ fuse.dbfs ro,nosuid,nodev,noexec,\S+ 0 0\n$/);
  await expect(sh(`touch 'raw data/b'`)).rejects.toThrow('Read-only');
  expect(await daemon.ok(['export'])).not.toContain('wasbs');
  await expect(sh(`mount -t fuse.dbfs ${lake.source}other out`)).rejects.toThrow('already shows another');

  await expect(sh(`mount -t fuse.dbfs -o X-mount.mkdir ${lake.source} out/inner`)).rejects.toThrow('cannot nest');

  await daemon.api.post('/api/2.0/secrets/scopes/create', { scope: 'lake' });
  await daemon.api.post('/api/2.0/secrets/put', { scope: 'lake', key: 'sas', string_value: lake.sas() });
  await expect(sh(`mount -T fstab -o remount,sas={{secrets/lake/none}} '${raw}'`)).rejects.toThrow('does not exist');
  await sh(`mount -T fstab -o remount,rw,sas={{secrets/lake/sas}} '${raw}' && echo 2 > 'raw data/b'`);
  expect(await lake.get('raw/b')).toBe('2\n');

  // With no line to read, mount(8) knows no source.
  await expect(sh(': > empty; mount -T empty -o remount,ro out && touch out/b')).rejects.toThrow('Read-only');
  await sh('mount -T empty -o remount,rw out');

  process.kill(await pid(), 'SIGKILL');
  expect(await sh(`cat 'raw data/b'`)).toBe('2\n');

  // While the daemon is down a write fails, and none reaches the folder beneath when it comes back.
  await expect.poll(pid, PATIENTLY).toBeTruthy();
  await daemon.ok(['daemon', 'stop']);
  await expect(sh('touch out/lost')).rejects.toThrow('not connected');
  await sh(`bin/dbfs daemon start & until (: > out/first) 2>/dev/null; do :; done; wait`);
  expect(await sh(`grep raw /proc/mounts | tail -1`)).toContain('rw,nosuid,nodev,noexec');

  // At a shutdown the daemon's root may be unmounted first.
  await sh('mkdir kept; mount --bind root kept; umount root');
  expect(await shown()).toHaveLength(2);
  expect(await sh(`cat 'raw data/a'`)).toBe('1');
  await sh('mount --bind kept root; umount kept');

  // The mount outlasts `umount` until its uploads are stored.
  lake.hold(/PUT/);
  await sh(`echo 3 > out/late; umount out 'raw data'`);
  await expect.poll(shown, PATIENTLY).toEqual([out]);
  lake.release();
  await expect.poll(shown, PATIENTLY).toEqual([]);
  expect([await lake.get('out/first'), await lake.get('out/late')]).toEqual(['', '3\n']);
  expect(await sh(`find out 'raw data' -mindepth 1`)).toBe('');
  expect(readFileSync(join(daemon.home, 'clusters/default/daemon.log'), 'utf8')).not.toContain('sig=');
});
