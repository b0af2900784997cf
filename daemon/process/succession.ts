/** What one serving process leaves for the next at a restart, and what the next makes of it, or of a crash. */
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { z } from 'zod';
import { messageOf } from '../../base/thrown.js';
import { DriverRecord } from '../../fuse/drivers/kernel/driver-record.js';
import type { KernelDriver } from '../../fuse/drivers/kernel/kernel-driver.js';
import { bytes, FilesystemRecord, maybe } from '../../fuse/hand-over/records.js';
import type { Scopes } from '../../secrets/scopes.js';
import type { Cluster } from '../home.js';
import type { SharedState } from '../shared-state.js';

const SEALED_AS = 'hand-over';

/** Any change to its records is a new version, with a fixture in test/released/hand-over/. */
export const HandOver = z.strictObject({
  version: z.literal(2),
  filesystem: FilesystemRecord,
  driver: DriverRecord,
  /** Sealed. */
  logins: maybe(bytes),
});

/** Loads what the first calls would otherwise wait for, while the old process still serves. */
export async function preload({ table, scopes }: SharedState): Promise<void> {
  const withoutEntra = ['anonymous', 'account-key', 'sas'];
  const usesEntra = table.list().some(({ signIn }) => !withoutEntra.includes(signIn));
  if (usesEntra || scopes.listScopes().some(({ keyVault }) => keyVault)) await scopes.entra.preload();
}

export function writeHandOver({ handover }: Cluster, driver: KernelDriver, { entra, sealer }: Scopes): void {
  const saved = entra.saveLogins();
  const logins = saved === undefined ? undefined : sealer.seal(Buffer.from(saved), SEALED_AS);
  const record = HandOver.encode({ version: 2, ...driver.handOver(), logins });
  writeFileSync(handover, JSON.stringify(record), { mode: 0o600 });
}

export function removeHandOver({ handover }: Cluster): void {
  rmSync(handover, { force: true });
}

/** The logins are restored at once, since attaching a mount needs them. The function takes over the rest. */
export function readHandOver({ handover }: Cluster, { entra, sealer }: Scopes): (driver: KernelDriver) => void {
  const handed = explained(() => {
    const parsed = HandOver.safeParse(JSON.parse(readFileSync(handover, 'utf8')));
    const [issue] = parsed.error?.issues ?? [];
    if (!parsed.success)
      throw new Error(`their record is not one of this release, at ${issue?.path.join('.')}: ${issue?.message}`);
    if (parsed.data.logins) entra.restoreLogins(sealer.unseal(parsed.data.logins, SEALED_AS).toString());
    return parsed.data;
  });
  return (driver) => explained(() => driver.takeOver(handed));
}

function explained<Result>(work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    throw new Error(`The new process cannot take over the open files (${messageOf(error)}).`, { cause: error });
  }
}
