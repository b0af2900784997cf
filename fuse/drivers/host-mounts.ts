/** The host's mounts, and taking ours away. */
import { execFile } from 'node:child_process';
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { statfs } from 'node:fs/promises';
import { promisify } from 'node:util';
import pTimeout from 'p-timeout';
import { messageOf } from '../../base/thrown.js';
import { errorCode, FsError } from '../errors.js';

export const FILESYSTEM_NAME = 'dbfs';
export const FILESYSTEM_TYPE = `fuse.${FILESYSTEM_NAME}`;
const HUNG_AFTER_MS = 3_000;

export interface HostMount {
  readonly point: string;
  /** The folder of its filesystem that it shows, which is not "/" for a bind mount. */
  readonly root: string;
  readonly type: string;
  readonly device: string;
  /** Those of this mount alone, such as `ro` and `noexec`. */
  readonly flags: readonly string[];
}

const unescape = (field = ''): string =>
  field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));

/** Touches no mount, so the daemon may call it. */
export function hostMounts(): HostMount[] {
  return parseHostMounts(readFileSync('/proc/self/mountinfo', 'utf8'));
}

/** Also those of containers, as far as this process may see them. */
export function mountsOfAllNamespaces(): HostMount[] {
  const byNamespace = new Map<string, HostMount[]>();
  for (const pid of ['self', ...readdirSync('/proc').filter((name) => /^\d+$/.test(name))]) {
    try {
      const namespace = readlinkSync(`/proc/${pid}/ns/mnt`);
      if (byNamespace.has(namespace)) continue;
      byNamespace.set(namespace, parseHostMounts(readFileSync(`/proc/${pid}/mountinfo`, 'utf8')));
    } catch {
      // The process has ended, or is another user's.
    }
  }
  return [...byNamespace.values()].flat();
}

export function parseHostMounts(mountinfo: string): HostMount[] {
  const lines = mountinfo.trimEnd().split('\n');
  return lines.map((line) => {
    const fields = line.split(' ');
    const type = fields[fields.indexOf('-', 6) + 1] ?? '';
    const [, , device = '', root, point, flags = ''] = fields;
    return { point: unescape(point), root: unescape(root), type, device, flags: flags.split(',') };
  });
}

/** The one that programs see, of the mounts stacked at a folder. */
export function topMountAt(dir: string): HostMount | undefined {
  return hostMounts().findLast(({ point }) => point === dir);
}

/** Detaches the top mount at a folder, without waiting for those who use it. */
export async function unmountLazily(dir: string): Promise<void> {
  const commands = [
    ['umount', '--lazy', '--no-canonicalize', '--internal-only'],
    ['fusermount3', '-u', '-z'],
    ['fusermount', '-u', '-z'],
  ].slice(process.getuid?.() === 0 ? 0 : 1);
  let failure: unknown;
  for (const [command = '', ...flags] of commands) {
    try {
      await promisify(execFile)(command, [...flags, '--', dir]);
      return;
    } catch (error) {
      failure ??= error;
    }
  }
  throw new FsError('EBUSY', `${dir} could not be unmounted: ${messageOf(failure).replace(/\s+/g, ' ').trim()}`);
}

/** Clears what a killed daemon left at a folder. A mount that answers, or that is not a dbfs, is refused. */
export async function clearStaleMount(dir: string): Promise<void> {
  for (;;) {
    const top = topMountAt(dir);
    // Mounting over a volume or a bind mount is how containers get the filesystem out to the host.
    if (!top?.type.startsWith('fuse')) return;
    // Unlike stat, statfs is never answered from the kernel's cache.
    const answer = statfs(dir).then(() => 'alive', errorCode);
    const state = await pTimeout(answer, { milliseconds: HUNG_AFTER_MS, fallback: () => 'hung' });
    if (top.type !== FILESYSTEM_TYPE || (state !== 'ENOTCONN' && state !== 'ECONNABORTED')) {
      throw new FsError(
        'EBUSY',
        `${dir} is already mounted (${top.type}); stop what serves it, or give another --root.`,
      );
    }
    await unmountLazily(dir);
  }
}
