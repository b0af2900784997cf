import { createHash } from 'node:crypto';
import { readFileSync, statSync } from 'node:fs';
import { isDamaged, type StoredMount } from '../../mounts/definition/mount-table.js';
import type { SharedState } from '../shared-state.js';

/** Where each mount point leads, in words that are equal on two daemons only if those see the same files there. */
export function mountTargets({ table, database }: SharedState): Record<string, string> {
  const local = localDisk(database.name);
  // The account's two APIs lead to the same blobs, and each machine may have its own endpoint for them.
  const target = (mount: StoredMount): string => {
    if (isDamaged(mount)) return `a damaged mount of ${local}`;
    const { container, host, folder } = mount.source;
    return `${container}@${host.replace('.dfs.', '.blob.')}/${folder}`;
  };
  return {
    '/': local,
    ...Object.fromEntries(table.allWithContainers().map((mount) => [mount.mountPoint, target(mount)])),
  };
}

/** Machines that start from one image have the same name, and the same bytes in their homes. */
function localDisk(fileInHome: string): string {
  const { dev, ino } = statSync(fileInHome, { bigint: true });
  const boot = readFileSync('/proc/sys/kernel/random/boot_id', 'utf8');
  return `the local DBFS_HOME ${createHash('sha256').update(`${boot}${dev}:${ino}`).digest('hex').slice(0, 12)}`;
}
