/** The history test on an older kernel, under QEMU's software emulation. The guest has no disk and no network card. */
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { removeScratch, scratchDir } from '../../../support/daemon.js';
import type { Budget } from '../budget.js';
import { filesOf, type KernelVersion } from './debian-kernel.js';

const MAIN = 'test/fuse/history/main';
const PASSED = 'The guest has passed.';
/** The daemon and the tests give these options that BusyBox's do not take. */
const PROGRAMS = ['/usr/bin/mount', '/usr/bin/umount', '/usr/bin/rm', '/usr/bin/stat'];

const init = (args: string) => `#!/busybox/busybox sh
/busybox/busybox --install -s /busybox
export PATH=/usr/bin:/busybox HOME=/tmp
mkdir -p /proc /sys /dev /tmp /etc
mount -t proc proc /proc; mount -t sysfs sys /sys; mount -t devtmpfs dev /dev; mount -t tmpfs tmp /tmp
echo root:x:0:0::/tmp:/busybox/sh >/etc/passwd; echo root:x:0: >/etc/group
insmod /fuse.ko; ip link set lo up
cd /project
echo "Linux $(uname -r)"
node ${MAIN}.js ${args} </dev/null && echo '${PASSED}'
for file in /tmp/dbfs-history-*/*.txt; do [ -f "$file" ] && head -n 40 "$file"; done
poweroff -f
`;

const run = (command: string, args: string[], cwd?: string) => execFileSync(command, args, { cwd, encoding: 'utf8' });

/** The installed packages that are not for development alone. */
function dependencies() {
  const { packages } = JSON.parse(readFileSync('package-lock.json', 'utf8'));
  return Object.keys(packages).filter((path) => path && !packages[path].dev && existsSync(path));
}

/** Makes the archive that the guest has as its root. All in it but the compiled test is a symlink until it is packed. */
function packRoot(dir: string, version: KernelVersion, args: string) {
  const root = join(dir, 'root');
  const place = (source: string, target = source) => {
    mkdirSync(join(root, target, '..'), { recursive: true });
    if (!existsSync(join(root, target))) symlinkSync(source, join(root, target));
  };
  // Compiled here, as tsx would take minutes there.
  const flags = '--noCheck --allowJs --module nodenext --target es2023 --rootDir . --outDir'.split(' ');
  run('npx', ['tsc', ...flags, join(root, 'project'), `${MAIN}.ts`, 'test/fuse/history/system-calls.js']);
  for (const path of ['package.json', 'dist', ...dependencies()])
    place(join(process.cwd(), path), join('project', path));
  for (const program of PROGRAMS) place(program);
  place(process.execPath, '/usr/bin/node');
  place('/bin/busybox', '/busybox/busybox');
  place(filesOf(version).fuseModule, '/fuse.ko');
  const sqlite = 'node_modules/better-sqlite3/build/Release/better_sqlite3.node';
  for (const [, library] of run('ldd', [process.execPath, sqlite, ...PROGRAMS]).matchAll(/(\/\S+) \(0x/g))
    place(library);
  writeFileSync(join(root, 'init'), init(args), { mode: 0o755 });
  const unused = String.raw`\( -name '*.map' -o -name '*.ts' -o -name obj -o -name obj.target -o -name .bin \)`;
  run(
    'bash',
    ['-c', `set -o pipefail; find -L . ${unused} -prune -o -print0 | cpio --quiet -0oLH newc >../root.cpio`],
    root,
  );
  return join(dir, 'root.cpio');
}

/** Resolves to the kernel's release and the extent of the run. */
export async function historyOnKernel(version: KernelVersion, { seed, scale }: Budget) {
  const args = `--seed ${seed} --rounds ${Math.ceil(scale)} --daemons 2 --at-once 2 --stand-in --walked 1000`;
  const dir = scratchDir();
  try {
    const machine = '-accel tcg -cpu max -smp 2 -m 3G -nic none -display none -monitor none -serial stdio -no-reboot';
    const boot = ['-kernel', filesOf(version).image, '-initrd', packRoot(dir, version, args)];
    // Guarding against speculation protects nothing in an emulator, and slows it.
    const options = ['-append', 'console=ttyS0 quiet panic=-1 mitigations=off'];
    const qemu = spawn('qemu-system-x86_64', [...machine.split(' '), ...boot, ...options], {
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    const lines: string[] = [];
    createInterface(qemu.stdout).on('line', (line) => (lines.push(line), console.log(line)));
    await once(qemu, 'close');
    assert.ok(lines.includes(PASSED), `The history test has not passed on Linux ${version}.`);
    return lines.filter((line) => /^(Linux|Seed) /.test(line)).join('; ');
  } finally {
    removeScratch(dir);
  }
}
