/** Bind mounts of the filesystem's folders. Other programs make the calls, so the daemon may use these on its own mount. */
import { fileURLToPath } from 'node:url';
import { systemCommand } from '../process/system-command.js';

/** A blob's mode must give nobody another user's rights. */
const ALWAYS = ['bind', 'nosuid', 'nodev'];

const mount = (flags: readonly string[], ...paths: string[]): Promise<string> =>
  systemCommand('mount', '--internal-only', '--no-canonicalize', '-o', [...flags, ...ALWAYS].join(), '--', ...paths);

/** Shows the folder `from` at the folder `to`. `flags` are those of mount(8), such as `ro`. Symlinks are followed. */
export async function bindFolder(from: string, to: string, flags: readonly string[] = []): Promise<void> {
  await mount(flags, from, to);
}

export async function setBindFlags(to: string, flags: readonly string[]): Promise<void> {
  await mount(['remount', ...flags], 'none', to);
}

/** Does not wait for those who use it. */
export async function unbindFolder(to: string): Promise<void> {
  await systemCommand('umount', '--lazy', '--internal-only', '--no-canonicalize', '--', to);
}

/**
 * Replaces the bind mount that an ended daemon left, with no moment at which a write could reach the local folder.
 * Before Linux 6.5 the dead mount stays beneath the new one.
 */
export async function rebindFolder(from: string, to: string, flags: readonly string[] = []): Promise<void> {
  try {
    await systemCommand(process.execPath, fileURLToPath(new URL('bind-beneath.js', import.meta.url)), from, to);
  } catch {
    return bindFolder(from, to, flags);
  }
  await unbindFolder(to);
  await setBindFlags(to, flags);
}
