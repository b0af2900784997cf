import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { withoutPruning, withPruning } from '../../daemon/doctor/updatedb.js';
import { idleDaemon } from '../daemon/fixture.js';
import { BIN } from '../support/daemon.js';
import { mountNamespace } from '../support/mount-namespace.js';
import { needs } from '../support/needs.js';

test.each(['', 'PRUNEPATHS="/tmp"\n', '# PRUNEFS="a"\nPRUNEFS = "NFS fuse.sshfs"\n', 'PRUNEFS=""\n'])(
  'updatedb.conf gets the type once, and is put back as it was: %j',
  (conf) => {
    const pruned = withPruning(conf);
    expect(pruned.match(/^PRUNEFS.*/gm)).toEqual([expect.stringMatching(/[" ]fuse\.dbfs"$/)]);
    expect([withPruning(pruned), withoutPruning(pruned)]).toEqual([pruned, conf]);
  },
);

test("an administrator's own entry in updatedb.conf stays", () => {
  expect(withoutPruning(withPruning('PRUNEFS="FUSE.dbfs nfs"\n'))).toBe('PRUNEFS="FUSE.dbfs nfs"\n');
});

test.runIf(needs('root', 'unshare', 'systemctl', 'systemd-analyze'))('a service is installed and undone', async () => {
  const daemon = idleDaemon();
  const changes = join(daemon.dir, 'changes');
  mkdirSync(changes);
  const cover = (dir: string, name: string) =>
    `mkdir ${name} ${name}.work; mount -t overlay none -o lowerdir=${dir},upperdir=${name},workdir=${name}.work ${dir}`;
  const machine = await mountNamespace(
    `mount -t tmpfs none /run; mount -t tmpfs none ${changes}; cd ${changes}; ${cover('/etc', 'etc')}; ` +
      `${cover('/sbin/', 'sbin')}; echo 'PRUNEFS="nfs"' > /etc/updatedb.conf`,
  );
  const env = { ...daemon.env, ODD: `${daemon.dir}/a b'"$HOME%h\\;`, XDG_CONFIG_HOME: `${changes}/config` };
  const sh = (line: string) => machine.sh(`dbfs() { ${process.execPath} ${BIN} "$@"; }; cd ${changes}; ${line}`, env);
  expect(await sh('dbfs doctor; :')).toMatch(/warning +updatedb: .*dbfs service install/);

  await sh('dbfs service install --root "$ODD" --memory 1G --allow-other && dbfs service install --user --cluster etl');
  const units = '/etc/systemd/system/dbfs.service config/systemd/user/dbfs@etl.service';
  expect(await sh(`cat ${units}`)).toContain(
    ` daemon run --root "${daemon.dir}/a b'\\"$$HOME%%h\\\\;" --host-mnt off --driver kernel --allow-other --memory 1G\n`,
  );
  expect(await sh(`systemd-analyze verify ${units} 2>&1`)).not.toContain('dbfs');
  await sh('test -L /etc/systemd/system/multi-user.target.wants/dbfs.service');
  await sh('test -L config/systemd/user/default.target.wants/dbfs@etl.service');
  expect(await sh('tail -1 /etc/updatedb.conf')).toBe('PRUNEFS="nfs fuse.dbfs"\n');
  await sh('env -i /bin/mount -f -t fuse.dbfs wasbs://data@lakeaccount.blob.core.windows.net /srv');

  await sh('dbfs service uninstall && dbfs service uninstall --user --cluster etl');
  expect(await sh('find etc sbin config ! -type d; cat etc/updatedb.conf')).toBe('etc/updatedb.conf\nPRUNEFS="nfs"\n');
});
