/** One process on one machine. Each of its calls goes into the episode's history. */
import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { constants as c } from 'node:fs';
import { join } from 'node:path';
import type { DbUtils } from '../../../daemon/client/index.js';
import { ABSENT, type Call, type Change, type Fact } from './history.js';
import type { Machine } from './machine.js';
import type { Random } from './random.js';
import type { World } from './world.js';

/** What a program needs of the episode that it is part of. */
interface Episode {
  readonly name: string;
  readonly world: World;
  readonly workload: { readonly opensDrafts?: boolean };
  readonly writeBack: boolean;
  readonly lagMs: number;
  readonly calls: Call[];
  readonly facts: Fact[];
  path(name: string): string;
  hasCrashed(machine: Machine): boolean;
}

/** Twice what a call may take when the store is silent. */
const HUNG_MS = 120_000;
/** So far into a file that `open` does not fetch it. */
const SOURCE_OFFSET = 2 << 20;

const FLAGS = {
  read: c.O_RDONLY,
  write: c.O_WRONLY,
  edit: c.O_RDWR,
  append: c.O_WRONLY | c.O_APPEND,
  replace: c.O_WRONLY | c.O_CREAT | c.O_TRUNC,
  create: c.O_WRONLY | c.O_CREAT | c.O_EXCL,
  lock: c.O_RDWR | c.O_CREAT,
};

/** A call has failed, and the history has that. */
export class CallError extends Error {
  constructor(readonly code: string) {
    super(code);
  }
}

/** Resolves to the code of the call that ended the work, if one did. */
export async function attempt(work: () => Promise<unknown>) {
  try {
    await work();
  } catch (error) {
    if (error instanceof CallError) return error.code;
    throw error;
  }
}

const brief = (value: unknown) =>
  typeof value === 'string' && value.length > 60 ? `${value.slice(0, 30)}… (${value.length})` : String(value);

type Reply = { result?: unknown; error?: string };
type Intent = Pick<Change, 'key' | 'value'> & Partial<Change>;

export class Program {
  /** The errors that it may meet with no crash. */
  allowed: string[] = [];
  #unflushed: Change[] = [];

  constructor(
    readonly name: string,
    readonly episode: Episode,
    readonly machine: Machine,
    readonly random: Random,
    private readonly child: ChildProcess,
  ) {}

  /** The host's path of a name in the episode's folder, or of an absolute DBFS path. */
  at = (name: string) => join(this.machine.daemon.root, name.startsWith('/') ? name : this.episode.path(name));

  /** A function of system-calls.js, or one of `node:fs` without its `Sync`. */
  call<Result = number>(name: string, ...args: unknown[]) {
    return this.#record<Result>(name, args, async () => {
      this.child.send([name, ...args]);
      const [reply] = await once(this.child, 'message');
      return reply;
    });
  }

  socket<Name extends 'put' | 'head' | 'ls' | 'mv' | 'rm'>(name: Name, ...args: Parameters<DbUtils['fs'][Name]>) {
    const { fs } = this.machine.dbutils;
    const shown = args.filter((arg) => typeof arg !== 'object');
    return this.#record<Awaited<ReturnType<DbUtils['fs'][Name]>>>(`dbutils.fs.${name}`, shown, () =>
      Reflect.apply(fs[name], fs, args).then(
        (result: unknown) => ({ result }),
        (error: { errorCode?: string; message: string }) => ({ error: error.errorCode, result: error.message }),
      ),
    );
  }

  async #record<Result>(name: string, args: unknown[], make: () => Promise<Reply>) {
    const shown = args.map((arg) => brief(String(arg).replace(/^.*\/[a-z]+-\d+\//, '')));
    const text = `${name}(${shown.join(', ')})`;
    const call: Call = {
      program: this.name,
      machine: this.machine.name,
      text,
      begin: performance.now(),
      end: Infinity,
    };
    this.episode.calls.push(call);
    const { result, error } = await new Promise<Reply>((resolve, reject) => {
      const hung = () => reject(new Error(`${text} hangs on ${call.machine}, in ${this.episode.name}.`));
      const timer = setTimeout(hung, HUNG_MS).unref();
      make()
        .then(resolve, reject)
        .finally(() => clearTimeout(timer));
    });
    call.end = performance.now();
    if (result !== undefined) call.result = error ? String(result) : brief(result);
    if (error === undefined) return result as Result;
    const isDraftGone =
      error === 'ENOENT' && this.episode.workload.opensDrafts && this.episode.hasCrashed(this.machine);
    Object.assign(call, { error, allowed: this.allowed.includes(error) || isDraftGone });
    throw new CallError(error);
  }

  /** Opens a file for some work, and closes it. That acknowledges the changes that `stage` has made meanwhile. */
  async withFile<Result>(
    name: string,
    mode: keyof typeof FLAGS,
    work: (fd: number, opened: number) => Promise<Result>,
  ) {
    const opened = performance.now();
    const fd = await this.call('open', this.at(name), FLAGS[mode], 0o644);
    let result: Result;
    try {
      result = await work(fd, opened);
    } catch (error) {
      await attempt(() => this.call('close', fd));
      throw error;
    }
    if (mode === 'read') await this.call('close', fd);
    else await this.#flush(!this.episode.writeBack, 'close', fd);
    return result;
  }

  /** `fsync`, or `msync`. */
  sync = (name: 'fsync' | 'msync', ...args: number[]) => this.#flush(true, name, ...args);

  async #flush(stores: boolean, name: string, ...args: number[]) {
    const changes = this.#unflushed.splice(0);
    const error = await attempt(() => this.call(name, ...args));
    for (const change of changes) this.#conclude(change, error, stores);
    if (error) throw new CallError(error);
  }

  #conclude(change: Change, error: string | undefined, stores: boolean) {
    change.error = error;
    if (stores && !error) change.stored ??= performance.now();
  }

  async #begin(intents: Intent | Intent[], work: () => Promise<unknown>) {
    const span = { machine: this.machine.name, begin: performance.now(), end: Infinity };
    const changes = [intents]
      .flat()
      .map((intent): Change => ({ kind: 'write', ...span, error: 'unflushed', ...intent }));
    this.episode.facts.push(...changes);
    const error = await attempt(work);
    for (const change of changes) change.end = performance.now();
    return { changes, error };
  }

  /** A change to an open file, which the next `sync` or close acknowledges. */
  async stage(intents: Intent | Intent[], work: () => Promise<unknown>) {
    const { changes, error } = await this.#begin(intents, work);
    if (error) {
      this.#unflushed = [];
      throw new CallError(error);
    }
    this.#unflushed.push(...changes);
  }

  /** Changes that are acknowledged when the work ends. Resolves to whether they were. */
  async change(intents: Intent | Intent[], work: () => Promise<unknown>) {
    const { changes, error } = await this.#begin(intents, work);
    for (const change of changes) this.#conclude(change, error, !this.episode.writeBack);
    return !error;
  }

  /** What a look that begins now has in common, whatever it sees. Call the result once it has. */
  look(key: string, opened = performance.now()) {
    const begin = performance.now();
    const { lagMs } = this.episode;
    return () => ({ key, machine: this.machine.name, opened, begin, end: performance.now(), lagMs });
  }

  /** Reads a whole file, and records its contents as the value of its name. */
  async readFile(name: string, valueOf = (text: string) => text, read = () => this.readText(name)) {
    const look = this.look(name);
    let value = ABSENT;
    const error = await attempt(async () => (value = valueOf(await read())));
    if (error && error !== 'ENOENT' && error !== 'RESOURCE_DOES_NOT_EXIST') return;
    if (error === 'ENOENT' && this.#mayMissRenamed(name, look().begin)) return;
    this.episode.facts.push({ kind: 'read', ...look(), value });
  }

  /** libfuse 2 itself answers ENOENT to an `open` of the node that a rename has just replaced. See docs/drivers.md. */
  #mayMissRenamed(name: string, since: number) {
    const replaces = ({ machine, text, end }: Call) =>
      machine === this.machine.name && end >= since && text.startsWith('rename(') && text.endsWith(`, ${name})`);
    return this.episode.world.driver === 'fuse-native' && this.episode.calls.some(replaces);
  }

  readText = (name: string) => this.withFile(name, 'read', (fd) => this.call<string>('readAll', fd));

  writeText = (name: string, text: string, mode: keyof typeof FLAGS = 'replace') =>
    this.withFile(name, mode, (fd) => this.call('write', fd, text));

  /** Writes from a mapping of a slow file, so that the call stays in the kernel while others are made. */
  writeSlowly(fd: number, text: string, offset: number) {
    const skip = text.length - (SOURCE_OFFSET % text.length);
    const length = skip + text.length;
    const source = this.episode.world.slowFile(text, SOURCE_OFFSET + length);
    return this.withFile(source, 'read', (from) =>
      this.withMapping(from, length, SOURCE_OFFSET, false, (at) =>
        this.call('writeMapped', fd, at + skip, text.length, offset),
      ),
    );
  }

  async withMapping(
    fd: number,
    length: number,
    offset: number,
    writes: boolean,
    work: (at: number) => Promise<unknown>,
  ) {
    const at = await this.call('mmap', fd, length, offset, writes);
    await work(at).finally(() => this.call('munmap', at, length));
  }
}
