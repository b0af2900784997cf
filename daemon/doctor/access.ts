/** Whether each scope and mount can be used. The daemon runs this where it can, since it has its own identity. */
import { randomUUID } from 'node:crypto';
import pLimit from 'p-limit';
import type { Logger } from 'pino';
import { connect } from '../../mounts/connect/connect.js';
import type { MountDefinition } from '../../mounts/definition/definition.js';
import { isDamaged } from '../../mounts/definition/mount-table.js';
import type { Store } from '../../mounts/stores/store.js';
import { messageOf } from '../../base/thrown.js';
import { Traffic } from '../metrics/traffic.js';
import { mountSettings } from '../mounts/mount-settings.js';
import type { Finding } from '../protocol.js';
import type { SharedState } from '../shared-state.js';
import { checkClock } from './clock.js';

const CHECKS_AT_ONCE = 16;
const DAY_MS = 86_400_000;
const WARN_DAYS = 14;

type Parts = SharedState & { readonly log: Logger };
type Verdict = Omit<Finding, 'subject'>;

export function checkAccess(parts: Parts): Promise<Finding[]> {
  const { scopes, table } = parts;
  const limit = pLimit(CHECKS_AT_ONCE);
  const finding = (subject: string, check: () => Promise<Verdict>): Promise<Finding> =>
    limit(check).then(
      (verdict) => ({ subject, ...verdict }),
      (error: unknown) => ({ subject, level: 'problem', message: messageOf(error) }),
    );
  const mounts = table.list();
  const damaged = (subject: string, message: string) => finding(subject, () => Promise.reject(new Error(message)));
  return Promise.all([
    ...scopes.damagedScopes().map(({ name, damage }) => damaged(`scope ${name}`, damage)),
    ...table.all().flatMap((mount) => (isDamaged(mount) ? [damaged(mount.mountPoint, mount.damage)] : [])),
    ...scopes.listScopes().map(({ name, keyVault }) =>
      finding(`scope ${name}`, async () => {
        await scopes.checkScope(name);
        return { level: 'ok', message: keyVault ? `${keyVault.url} can be read.` : 'Every secret in it opens.' };
      }),
    ),
    ...mounts.map((mount) => finding(mount.mountPoint, () => checkMount(mount, parts))),
    checkClock(mounts.map(({ blobEndpoint }) => blobEndpoint)),
  ]);
}

/** The name is made up, so no lease or policy on a blob is taken for the credential's fault. */
async function checkWrites(store: Store): Promise<void> {
  await store.checkWritable(`.dbfs-doctor-${randomUUID()}`, 'replace', true).catch((error: unknown) => {
    const fix = 'give it a credential that may write, or run "dbfs update-mount" with --read-only';
    throw new Error(`It is mounted writable, and its credential cannot write; ${fix}. ${messageOf(error)}`);
  });
}

async function checkMount(mount: MountDefinition, { scopes, log }: Parts): Promise<Verdict> {
  await mountSettings(mount);
  const connection = connect({ ...mount, createFilesystem: false }, { scopes, observer: new Traffic(), log });
  await connection.check();
  if (!mount.readOnly && !mount.allContainers) await checkWrites(connection.store);
  const [warning] = connection.warnings();
  if (warning) return { level: 'warning', message: warning };
  const expiry = await connection.sasExpiry();
  if (!expiry) return { level: 'ok', message: `${mount.source.uri} answers (sign-in: ${mount.signIn}).` };
  const days = Math.floor((expiry.getTime() - Date.now()) / DAY_MS);
  const left = `Its SAS has ${days === 0 ? 'less than a day' : days === 1 ? '1 day' : `${days} days`} left, until ${expiry.toISOString()}`;
  if (days >= WARN_DAYS) return { level: 'ok', message: `${mount.source.uri} answers. ${left}.` };
  return {
    level: 'warning',
    message: `${left}; store a new one with "dbfs secrets put-secret" or "dbfs update-mount".`,
  };
}
