/** A few programs on a few machines that work on the files of one new folder, and the history that they leave. */
import assert from 'node:assert/strict';
import type { ChildProcess } from 'node:child_process';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { ABSENT, STORE, type Call, type Fact, type History } from './history.js';
import type { Machine } from './machine.js';
import { attempt, Program } from './program.js';
import { Random } from './random.js';
import type { Container, World } from './world.js';

const QUEUE_EMPTY_MS = 120_000;

export interface Workload {
  /** The containers that it can run on. */
  on: ('plain' | 'writeBack' | 'unmounted')[];
  /** Its programs open a file that is not stored yet, which a crash takes away. */
  opensDrafts?: boolean;
  run(episode: Episode): Promise<unknown>;
}

export class Episode {
  readonly calls: Call[] = [];
  readonly facts: Fact[] = [];
  readonly random: Random;
  readonly container: Container;
  readonly writeBack: boolean;
  /** How old a version an `open` to read may give. */
  readonly lagMs: number;
  /** All the machines, beginning with one chosen at random. */
  readonly machines: Machine[];
  readonly #audits: (() => Promise<unknown>)[] = [];
  readonly #borrowed: [Machine, ChildProcess][] = [];
  #programs = 0;
  #crashed: Machine[] = [];
  #begin = Infinity;
  #settled = Infinity;

  constructor(
    readonly world: World,
    readonly name: string,
    readonly workload: Workload,
    seed: number,
  ) {
    this.random = new Random(`${seed} ${name}`);
    const use = this.random.pick(workload.on);
    this.container = this.random.pick(world.accounts)[use];
    this.writeBack = use === 'writeBack';
    this.lagMs = this.writeBack ? 60_000 : 1000;
    const first = this.random.below(world.machines.length);
    this.machines = [...world.machines.slice(first), ...world.machines.slice(0, first)];
  }

  path = (name: string) => `/mnt/${this.container.name}/${this.name}/${name}`;
  blob = (name: string) => this.container.client.getBlockBlobClient(`${this.name}/${name}`);
  hasCrashed = ({ crashes }: Machine) => crashes.some(({ end }) => end > this.#begin);

  async run() {
    this.#begin = performance.now();
    await this.put('given', '');
    await attempt(() => this.workload.run(this));
    for (const machine of this.machines) await this.#drain(machine);
    this.#settled = performance.now();
    this.#crashed = this.machines.filter(this.hasCrashed);
    for (const [machine, child] of this.#borrowed) machine.giveBack(child, this.#crashed.includes(machine));
  }

  async #drain(machine: Machine) {
    for (const end = Date.now() + QUEUE_EMPTY_MS; ; await sleep(30)) {
      const uploads = await machine.uploads().catch(() => undefined);
      const left = uploads?.filter(({ path, state }) => state === 'pending' && path.startsWith(this.path('')));
      if (left?.length === 0) return;
      assert.ok(Date.now() < end, `The queue of ${machine.name} does not empty: ${JSON.stringify(left)}`);
    }
  }

  /** For when all episodes are over, so that a change which comes back late is seen too. */
  async history(): Promise<History> {
    for (const audit of this.#audits) await audit();
    const { calls, facts } = this;
    return { calls, facts, crashed: this.#crashed.map(({ name }) => name), settled: this.#settled };
  }

  async program(machine: Machine, role: string, ...allowed: string[]) {
    const name = `${role}${this.#programs++}`;
    const child = await machine.borrowProcess();
    this.#borrowed.push([machine, child]);
    const program = new Program(name, this, machine, new Random(`${this.random.name} ${name}`), child);
    return Object.assign(program, { allowed });
  }

  /** Runs the workers side by side, and each watcher again and again until they have ended. A failed call ends one run. */
  async together(workers: (() => Promise<unknown>)[], watchers: ((over: () => boolean) => Promise<unknown>)[] = []) {
    let over = false;
    const working = Promise.all(workers.map(attempt)).finally(() => (over = true));
    const watching = watchers.map(async (watch) => {
      while (!over) if (await attempt(() => watch(() => over))) await sleep(200);
    });
    await Promise.all([working, ...watching]);
  }

  /** With write-back, a daemon may take a name for missing for a minute, so it is told to forget. So does a crash. */
  async put(name: string, contents: string) {
    await this.blob(name).upload(Buffer.from(contents, 'latin1'), contents.length);
    if (this.writeBack) await Promise.allSettled(this.machines.map(({ dbutils }) => dbutils.fs.refreshMounts()));
  }

  /** Undefined if there is no such blob. */
  async get(name: string) {
    const reply = await this.blob(name)
      .download()
      .catch((error) => assert.equal(error.statusCode, 404, error));
    return reply ? text(reply.readableStreamBody!.setEncoding('latin1')) : undefined;
  }

  /** What a key holds before any program runs. */
  given(key: string, value: string) {
    this.facts.push({ kind: 'write', key, value, machine: STORE, begin: -Infinity, end: -Infinity, stored: -Infinity });
  }

  /** As `Program.look`, for a look straight at the store. */
  look(key: string) {
    const begin = performance.now();
    return () => ({ key, machine: STORE, opened: begin, begin, end: performance.now(), lagMs: 0 });
  }

  /** Records what the store has under a name now. */
  async read(name: string, valueOf = (contents: string) => contents) {
    const look = this.look(name);
    const contents = await this.get(name);
    const value = contents === undefined ? ABSENT : valueOf(contents);
    this.facts.push({ kind: 'read', ...look(), value });
    return value;
  }

  /** Adds a look at the store to those that end the history. */
  audit(look: () => Promise<unknown>) {
    this.#audits.push(look);
  }

  /** A file whose contents are the value of its name. Without `contents`, it does not exist yet. */
  async file(name: string, contents?: string, valueOf = (text: string) => text) {
    if (contents !== undefined) await this.put(name, contents);
    this.given(name, contents === undefined ? ABSENT : valueOf(contents));
    this.audit(() => this.read(name, valueOf));
  }
}
