/**
 * The process that outlives the code that serves. It starts serving processes, one at a time, and lends them the mount
 * and the sockets. No request passes through it, and it knows nothing of files.
 *
 * Only a stop replaces a keeper, so whatever can be done in the serving process belongs there.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import pLimit from 'p-limit';
import pTimeout from 'p-timeout';
import { Deferred } from '../../base/deferred.js';
import { messageOf } from '../../base/thrown.js';
import { ignore } from '../../fuse/errors.js';
import { descriptorUse } from './descriptor-use.js';
import type { Holdings } from './holdings.js';
import type { KeeperLog } from './keeper-log.js';
import { KEEPER_PROTOCOL, type Inheritance, type KeeperReply, type KeeperRequest } from './keeper-protocol.js';
import type { Launch, ToKeeper } from './keeper-protocol.js';
import type { Asker } from './keeper-socket.js';
import { recordFlags } from './last-flags.js';
import { ServingProcess } from './serving-process.js';

const LOAD_LIMIT_MS = 120_000;
/** Callers are waiting meanwhile, and the socket's give up after 8 s. */
const RESTORE_LIMIT_MS = 7000;
/** A serving process answers a request to hand over within 3 s, unless it is suspended or hung. */
const SILENCE_LIMIT_MS = 30_000;
const BACK_OFF_MS = { first: 50, afterServing: 1000, afterFailedStart: 10_000 } as const;
/** One that has served for this long starts the back-off anew. */
const STEADY_MS = 10_000;
/** Callers wait this long for a new process, and are then refused until there is one. */
const LONGEST_WAIT_MS = 15_000;

export class Keeper {
  readonly #holdings: Holdings;
  readonly #background: boolean;
  readonly #log: KeeperLog;
  /** Starts, restarts and stops take turns. */
  readonly #inTurn = pLimit(1);
  readonly #stopBegun = new Deferred();
  readonly #ended = new Deferred<number>();
  #launch: Launch;
  #serving: ServingProcess | undefined;
  #outage: { cause: string; readonly refusal: NodeJS.Timeout } | undefined;
  #stopping = false;
  /** One that has yet to answer an earlier request to hand over. */
  #silent: ServingProcess | undefined;
  #backOffMs = 0;

  constructor(holdings: Holdings, launch: Launch, background: boolean, log: KeeperLog) {
    this.#holdings = holdings;
    this.#launch = launch;
    this.#background = background;
    this.#log = log;
  }

  /** Resolves to the daemon's exit status, once nothing serves and nothing will. */
  get ended(): Promise<number> {
    return this.#ended.promise;
  }

  get stopBegun(): Promise<void> {
    return this.#stopBegun.promise;
  }

  async start(): Promise<void> {
    await this.#inTurn(() => this.#startServing(this.#launch, 'nothing'));
  }

  stop(cause: string): void {
    this.#stopping = true;
    this.#stopBegun.resolve();
    void this.#inTurn(() => (this.#serving ? this.#serving.send({ type: 'stop', cause }) : this.#ended.resolve(1)));
  }

  async answer(request: KeeperRequest, asker: Asker): Promise<KeeperReply> {
    switch (request.type) {
      case 'describe': {
        const outage = this.#outage?.cause ?? null;
        const descriptors = this.#serving ? descriptorUse(this.#serving.pid) : null;
        return { type: 'described', protocol: KEEPER_PROTOCOL, launch: this.#launch, outage, descriptors };
      }
      case 'restart':
        return this.#inTurn(() => this.#restart(request.launch, request.patienceSeconds, asker));
      case 'stop-if-down':
        return this.#outage ? this.#inTurn(() => this.#stopIfDown()) : { type: 'serving' };
      default:
        throw new Error('This daemon is too old for that; stop it and start it again.');
    }
  }

  async #stopIfDown(): Promise<KeeperReply> {
    if (this.#serving) return { type: 'serving' };
    await this.#holdings.mount?.unmount();
    this.#holdings.release();
    this.stop('dbfs daemon stop');
    return { type: 'stopped' };
  }

  async #restart(launch: Launch, waitSeconds: number, asker: Asker): Promise<KeeperReply> {
    const old = this.#serving;
    if (this.#stopping || old?.stopping)
      throw new Error('The daemon is stopping; start it again when it has finished.');
    if (old && !this.#holdings.mount) {
      throw new Error(
        'The fuse-native driver cannot hand over its open files; when no job needs them, run "dbfs daemon stop" and start it again.',
      );
    }
    let frozenAt = performance.now();
    const freeze = async (): Promise<void> => {
      if (old) frozenAt = await this.#freeze(old, waitSeconds, asker);
    };
    try {
      const { pid, wentOnAt, notices } = await this.#startServing(launch, old ? 'restart' : 'crash', freeze);
      const pauseMs = Math.round(wentOnAt - frozenAt);
      this.#log('info', 'restarted', { servingPid: pid, pauseMs });
      return { type: 'restarted', pid, pauseMs, notices };
    } catch (error) {
      this.#log('error', 'could not restart', { cause: messageOf(error) });
      const left =
        old && this.#serving === old && old.running ? 'The old process goes on serving.' : 'Nothing serves now.';
      throw new Error(`The daemon was not restarted. ${messageOf(error)} ${left}`);
    }
  }

  /** Resolves to when the old process stopped answering. It serves as usual between the tries. */
  async #freeze(old: ServingProcess, waitSeconds: number, asker: Asker): Promise<number> {
    for (const deadline = performance.now() + waitSeconds * 1000; ;) {
      if (asker.gone || this.#stopping || old.stopping) throw new Error('It was called off.');
      const askedAt = performance.now();
      const reply = await this.#askToHandOver(old);
      if (!('cause' in reply)) return askedAt;
      if (reply.type === 'refused') throw new Error(reply.cause);
      if (performance.now() > deadline) {
        throw new Error(
          `After ${waitSeconds} s it still waits for ${reply.cause}; try later, or give a longer --wait.`,
        );
      }
      asker.waiting(reply.cause);
    }
  }

  async #askToHandOver(old: ServingProcess): Promise<ToKeeper> {
    if (this.#silent !== old) {
      old.send({ type: 'hand-over' });
      const answered = old.next(['frozen', 'busy', 'refused']);
      const reply = await pTimeout(answered, { milliseconds: SILENCE_LIMIT_MS, message: false });
      if (reply) return reply;
      this.#silent = old;
      void answered.catch(ignore).then(() => {
        old.thaw();
        if (this.#silent === old) this.#silent = undefined;
      });
    }
    throw new Error(`It does not answer; after "kill -9 ${old.pid}" another takes over, but open files are lost.`);
  }

  /** If it rejects before the new process goes on, all is as it was. */
  async #startServing(
    launch: Launch,
    after: Inheritance['after'],
    freeze?: () => Promise<void>,
  ): Promise<{ pid: number; wentOnAt: number; notices: readonly string[] }> {
    const old = this.#serving;
    const fresh = new ServingProcess(launch, this.#holdings, { after, background: this.#background });
    try {
      await fresh.next(['loaded'], LOAD_LIMIT_MS);
      await freeze?.();
      fresh.send({ type: 'restore' });
      await fresh.next(['ready'], old ? RESTORE_LIMIT_MS : LOAD_LIMIT_MS);
    } catch (error) {
      await fresh.kill();
      old?.thaw();
      this.#holdings.keepOnlyTcp(this.#launch.listen);
      throw error;
    }
    await old?.kill();
    this.#serving = fresh;
    this.#launch = launch;
    this.#holdings.keepOnlyTcp(launch.listen);
    this.#holdings.mount?.stopRefusing();
    clearTimeout(this.#outage?.refusal);
    this.#outage = undefined;
    fresh.send({ type: 'go' });
    const wentOnAt = performance.now();
    fresh.next(['stopping']).then(() => this.#stopBegun.resolve(), ignore);
    const served = fresh.next(['serving']);
    if (after === 'nothing') await served;
    void fresh.ended.then((cause) => this.#inTurn(() => this.#afterEnd(fresh, cause, performance.now() - wentOnAt)));
    recordFlags(this.#holdings.settings.cluster, launch.variables);
    return { pid: fresh.pid, wentOnAt, notices: (await served).notices };
  }

  #afterEnd(ended: ServingProcess, cause: string, servedMs: number): void {
    if (ended !== this.#serving) return;
    this.#serving = undefined;
    if (ended.stopping || this.#stopping) return this.#ended.resolve(ended.status ?? 1);
    const { mount } = this.#holdings;
    this.#outage = { cause, refusal: setTimeout(() => mount?.refuse(), LONGEST_WAIT_MS) };
    if (servedMs > STEADY_MS) this.#backOffMs = 0;
    this.#log('error', 'the serving process has crashed, and another will take over', { cause });
    // A request that crashes every process must not be sent round for ever.
    mount?.reclaimRequests(this.#backOffMs < BACK_OFF_MS.afterServing);
    void this.#recover();
  }

  async #recover(): Promise<void> {
    const outage = this.#outage;
    const due = (): boolean => this.#outage === outage && !this.#stopping;
    for (let longest: number = BACK_OFF_MS.afterServing; outage && due(); longest = BACK_OFF_MS.afterFailedStart) {
      await Promise.race([sleep(Math.min(this.#backOffMs, longest)), this.stopBegun]);
      this.#backOffMs = Math.min(Math.max(2 * this.#backOffMs, BACK_OFF_MS.first), longest);
      try {
        await this.#inTurn(async () => due() && this.#startServing(this.#launch, 'crash'));
      } catch (error) {
        outage.cause = messageOf(error);
        this.#log('error', 'no serving process could start', { cause: outage.cause });
      }
    }
  }
}
