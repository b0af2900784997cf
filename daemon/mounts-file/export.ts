import { stringify } from 'yaml';
import { describeMount, isLiteralSecret } from '../../mounts/definition/definition.js';
import { mountFlags, type MountFlags } from '../../mounts/definition/mount-flags.js';
import { isDamaged } from '../../mounts/definition/mount-table.js';
import { HIDDEN } from '../../mounts/definition/options/values.js';
import type { Exported } from '../protocol.js';
import type { SharedState } from '../shared-state.js';

/** The scopes and mounts as a file that `apply` takes. Defaults are left out, and so is what fstab defines. */
export function exportMountsFile({ scopes, table }: SharedState): Exported {
  const definitions = table.list().filter(({ fstab }) => !fstab);
  const file = {
    scopes: scopes.listScopes().map(({ name, keyVault }) => ({
      name,
      keyVault: keyVault?.url,
      identity: keyVault?.identity,
      clientId: keyVault?.clientId,
    })),
    mounts: definitions.map(describeMount).map((mount) => ({
      mountPoint: mount.mountPoint,
      source: mount.source,
      ...flagsInUse(mount),
      options: Object.keys(mount.options).length > 0 ? mount.options : undefined,
    })),
  };
  const notices = definitions
    .filter(({ options }) => Object.entries(options).some(([key, value]) => isLiteralSecret(key, value)))
    .map(
      ({ mountPoint }) =>
        `The credential of ${mountPoint} is shown as ${HIDDEN}; for another machine, put a {{secrets/SCOPE/KEY}} reference there.`,
    );
  const damage = [...scopes.damagedScopes(), ...table.all().filter(isDamaged)].map((row) => row.damage);
  return { text: stringify(file, { lineWidth: 0 }), notices: [...notices, ...damage], incomplete: damage.length > 0 };
}

function flagsInUse(mount: MountFlags): object {
  const inUse = Object.entries(mountFlags(mount)).filter(([, value]) => value !== false);
  return Object.fromEntries(inUse.map(([name, value]) => [name.replace(/Seconds$/, ''), value]));
}
