/** `--sync-appends`: committing a log that stays open, between two of its writer's calls. */
import { setTimeout as sleep } from 'node:timers/promises';
import { writeCallsLater } from '../../base/processes.js';
import type { Locks } from '../locks/locks.js';
import type { FileInode } from '../tree/inode.js';
import { commit } from './commit.js';

/** The pieces into which a kernel cuts one write follow each other far sooner than this. */
const QUIET_MS = 500;
const LOOK_AGAIN_MS = 50;

/** The system call that some bytes came from. A kernel may cut one into pieces, and does not say so. */
export interface WriteCall {
  readonly thread: number | undefined;
  /** How many writes the thread had ended before it, where that can be told. */
  readonly number: number | undefined;
  /** Otherwise this counts: the piece ends where a kernel would cut. */
  readonly mayGoOn: boolean;
}

interface Log {
  last: { readonly call: WriteCall | undefined; readonly at: number };
  due: boolean;
}

const mayStillGoOn = ({ call, at }: Log['last']): boolean =>
  call?.mayGoOn === true && performance.now() - at < QUIET_MS;

export class AppendSyncs {
  readonly #logs = new Map<FileInode, Log>();
  readonly #locks: Locks;

  constructor(locks: Locks) {
    this.#locks = locks;
  }

  /** If a commit is due and this write begins a call, the commit comes first. */
  append(
    file: FileInode,
    bytes: Buffer,
    call: WriteCall | undefined,
    apply: (bytes: Buffer) => Promise<void> | undefined,
  ): Promise<void> | undefined {
    const log = this.watch(file);
    const { last } = log;
    log.last = { call, at: performance.now() };
    const before = last.call;
    const goesOn =
      before?.number === undefined
        ? mayStillGoOn(last)
        : before.thread === call?.thread && before.number === call?.number;
    if (!log.due || goesOn) return apply(bytes);
    const copy = Buffer.from(bytes);
    return this.#commit(file, log, () => true).then(() => {
      this.watch(file).last = log.last;
      return apply(copy);
    });
  }

  /** For one that an earlier process watched, a write is taken to be under way. */
  watch(file: FileInode): Log {
    let log = this.#logs.get(file);
    if (log) return log;
    log = {
      last: { call: { thread: undefined, number: undefined, mayGoOn: true }, at: performance.now() },
      due: false,
    };
    this.#logs.set(file, log);
    void this.#run(file, log);
    return log;
  }

  async #run(file: FileInode, log: Log): Promise<void> {
    const { mount, bytes } = file;
    const isOpen = (): boolean =>
      bytes.isOpen('write') && !mount.closed && !bytes.incomplete && file.state !== 'unlinked';
    do {
      await sleep((mount.settings.syncAppendsSeconds ?? 0) * 1000, undefined, { ref: false });
      for (log.due = true; log.due && bytes.dirty && isOpen();) {
        const { last } = log;
        const { thread = 0, number } = last.call ?? {};
        const goesOn = number === undefined ? mayStillGoOn(last) : number === (await writeCallsLater(thread));
        if (!goesOn) await this.#commit(file, log, () => log.last === last);
        if (log.due) await sleep(LOOK_AGAIN_MS, undefined, { ref: false });
      }
    } while (bytes.dirty && isOpen() && mount.settings.syncAppendsSeconds !== undefined);
    this.#logs.delete(file);
  }

  async #commit(file: FileInode, log: Log, isBetweenCalls: () => boolean): Promise<void> {
    const isDue = (): boolean => isBetweenCalls() && !(log.due = false);
    try {
      await file.mount.finishing('other', commit(this.#locks, file, 'journaled', { isDue }));
    } catch (err) {
      log.due = false;
      file.shared.log.error({ path: file.location, err }, 'An open log could not be stored');
    }
  }
}
