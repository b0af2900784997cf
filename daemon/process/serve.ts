/** A serving process: its log, signals and exit status, and its side of a start, a restart and a stop. */
import { setImmediate } from 'node:timers/promises';
import pTimeout from 'p-timeout';
import type { Logger } from 'pino';
import { messageOf } from '../../base/thrown.js';
import { invalid } from '../daemon-error.js';
import { startDaemon } from '../daemon.js';
import type { Settings } from '../settings.js';
import { setHomeAccess } from './home-access.js';
import type { KeeperLink } from './keeper-link.js';
import { KEEPER_PROTOCOL, type Inheritance } from './keeper-protocol.js';
import { Lifecycle, STOP_SIGNALS } from './lifecycle.js';
import { createLog } from './log.js';
import { preparePlaces } from './places.js';

const UNDO_LIMIT_MS = 3000;

/** Rejects if it cannot start. */
export async function serve(given: Settings, keeper: KeeperLink): Promise<never> {
  const { after, background, mounted } = keeper.inherited;
  // Before any table is migrated, so that the old process can go on.
  if (after === 'restart' && keeper.inherited.protocol < KEEPER_PROTOCOL) {
    throw invalid(
      'Its release cannot hand its open files to this one; run "dbfs daemon stop" once, and start it again.',
    );
  }
  const settings = preparePlaces(given);
  assertSameMount(settings, mounted);
  const { cluster } = settings;
  const log = createLog(settings.logLevel, cluster.name, background ? cluster.log : undefined);
  const lifecycle = new Lifecycle(log);
  stopWhenAsked(lifecycle, keeper, log);
  // Exiting would take every unsaved write with it, for a fault that one request has met.
  process.on('uncaughtException', (error) => log.error({ err: error }, 'unexpected error'));

  try {
    const notices = await startDaemon(settings, lifecycle, keeper, log);
    await keeper.send({ type: 'serving', notices: [...notices, ...admitUsers(settings, log)] });
  } catch (error) {
    // Uploads that were resumed stay in the journal, so a dead account need not delay the error.
    if (after === 'nothing') await pTimeout(lifecycle.stop(), { milliseconds: UNDO_LIMIT_MS, message: false });
    throw error;
  }

  log.info({ cause: await lifecycle.stopWanted }, 'stopping');
  await keeper.send({ type: 'stopping' });
  const { failure } = await lifecycle.stop(() => keeper.release());
  log.info('stopped');
  // One turn of the event loop sends the reply to `daemon stop`.
  await setImmediate();
  process.exit(failure === null ? 0 : 1);
}

/** A home that cannot be made safe stays closed, which is no reason to take the mount from anybody. */
function admitUsers({ cluster, allowOther }: Settings, log: Logger): string[] {
  try {
    setHomeAccess(cluster, allowOther);
    return [];
  } catch (error) {
    const notice = `Other users cannot reach the socket, since a mode in DBFS_HOME cannot be set (${messageOf(error)}).`;
    log.warn(notice);
    return [notice];
  }
}

function assertSameMount({ root, allowOther, driver }: Settings, mounted: Inheritance['mounted']): void {
  const changed = [
    root !== mounted.root && '--root',
    allowOther !== mounted.allowOther && '--allow-other',
    driver !== 'auto' && driver !== mounted.driver && '--driver',
  ].find(Boolean);
  if (changed)
    throw invalid(`Another ${changed} needs a new mount; run "dbfs daemon stop" and start it with that flag.`);
}

/** Later signals do not hurry the stop: wrappers such as npm deliver each one twice, and so does the keeper. */
function stopWhenAsked(lifecycle: Lifecycle, keeper: KeeperLink, log: Logger): void {
  for (const signal of STOP_SIGNALS) process.on(signal, () => void lifecycle.requestStop(signal));
  keeper.on('stop', (message) => {
    if (lifecycle.phase === 'stopping') log.warn('still finishing uploads');
    void lifecycle.requestStop('cause' in message ? message.cause : message.type);
  });
}
