/** The kernel of a Debian release, from the mirror that this system's apt uses. The system's own lists stay as they are. */
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';

export const RELEASES = { '5.10': 'bullseye', '6.1': 'bookworm' };
export type KernelVersion = keyof typeof RELEASES;

const CACHE = resolve('node_modules/.cache/kernels');
const TOOLS = ['qemu-system-x86', 'cpio', 'busybox-static', 'debian-archive-keyring'];
const KEYRING = '/usr/share/keyrings/debian-archive-keyring.gpg';

const output = (command: string, args: string[], cwd?: string) =>
  execFileSync(command, args, { cwd, encoding: 'utf8', env: { ...process.env, DEBIAN_FRONTEND: 'noninteractive' } });

export const filesOf = (version: KernelVersion) => ({
  image: join(CACHE, version, 'vmlinuz'),
  fuseModule: join(CACHE, version, 'fuse.ko'),
});

export function installKernel(version: KernelVersion) {
  output('apt-get', ['update', '-qq']);
  output('apt-get', ['install', '-qq', '-y', '--no-install-recommends', '--no-upgrade', ...TOOLS]);
  const { image, fuseModule } = filesOf(version);
  if (existsSync(image)) return;

  const [mirror] = output('apt-get', ['indextargets', '--format', '$(REPO_URI)', 'Label: Debian']).split('\n');
  assert.ok(mirror, "The old kernels come from Debian's archive, which is not among apt's sources.");
  mkdirSync(join(CACHE, version), { recursive: true });
  const dir = mkdtempSync(join(CACHE, 'apt-'));
  try {
    mkdirSync(join(dir, 'lists/partial'), { recursive: true });
    writeFileSync(
      join(dir, 'debian.list'),
      `deb [arch=amd64 signed-by=${KEYRING}] ${mirror} ${RELEASES[version]} main\n`,
    );
    const own = [
      `Dir::Etc::SourceList=${dir}/debian.list`,
      'Dir::Etc::SourceParts=/dev/null',
      `Dir::State::Lists=${dir}/lists`,
      'Dir::State::Status=/dev/null',
      `Dir::Cache=${dir}`,
      'APT::Sandbox::User=root',
    ].flatMap((setting) => ['-o', setting]);
    output('apt-get', [...own, 'update', '-qq']);
    const [, name] = /Depends: (\S+)/.exec(output('apt-cache', [...own, 'depends', 'linux-image-cloud-amd64']))!;
    output('apt-get', [...own, 'download', '-qq', name], dir);
    output('dpkg-deb', ['--extract', readdirSync(dir).find((file) => file.endsWith('.deb'))!, 'files'], dir);
    const release = name.replace('linux-image-', '');
    renameSync(join(dir, `files/lib/modules/${release}/kernel/fs/fuse/fuse.ko`), fuseModule);
    renameSync(join(dir, `files/boot/vmlinuz-${release}`), image);
  } finally {
    rmSync(dir, { recursive: true });
  }
}
