/** A daemon with the least memory, and the processes that call it. Nothing here reaches inside the daemon. */
import { execFile, fork, type ChildProcess } from 'node:child_process';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import type { DbUtils } from '../../../daemon/client/index.js';
import type { UploadListing } from '../../../daemon/protocol.js';
import { TestDaemon, type DaemonOptions } from '../../support/daemon.js';
import { crash } from '../../support/takeovers.js';

const SYSTEM_CALLS = fileURLToPath(new URL('system-calls.js', import.meta.url));

/** Enough for an emulated processor on a busy machine. */
const START_MS = 240_000;

export class Machine {
  readonly daemon: TestDaemon;
  dbutils!: DbUtils;
  /** From each kill of the serving process until the next one answers. */
  readonly crashes: { begin: number; end: number }[] = [];
  restarts = 0;
  readonly #all = new Set<ChildProcess>();
  readonly #idle: ChildProcess[] = [];

  constructor(
    readonly name: string,
    options: DaemonOptions,
  ) {
    this.daemon = new TestDaemon({ ...options, args: ['--memory', '32MiB'] });
  }

  async start() {
    await this.daemon.restart(START_MS);
    // The client of the build that serves.
    const { connect } = await import(new URL('../daemon/client/index.js', pathToFileURL(this.daemon.bin)).href);
    this.dbutils = connect({ home: this.daemon.home });
  }

  async borrowProcess() {
    if (this.#idle.length > 0) return this.#idle.pop()!;
    const child = fork(SYSTEM_CALLS, { execArgv: [], serialization: 'advanced' });
    this.#all.add(child.on('exit', () => this.#all.delete(child)));
    await new Promise((ready, fail) =>
      child.once('message', ready).once('exit', () => fail(new Error(`${SYSTEM_CALLS} ended.`))),
    );
    return child;
  }

  /** One that has lost a lock in a crash may be refused for good, so it is not used again. */
  giveBack(child: ChildProcess, crashed: boolean) {
    if (crashed) child.disconnect();
    else this.#idle.push(child);
  }

  async uploads() {
    return (await this.daemon.api.get<{ uploads: UploadListing[] }>('/api/dbfs/uploads')).uploads;
  }

  async restart() {
    const { bin, env } = this.daemon;
    try {
      await promisify(execFile)(process.execPath, [bin, 'daemon', 'restart'], { env });
      this.restarts++;
    } catch (error) {
      // On a slow machine the pause would be too long, so the old process goes on. That too must cause no error.
      if (!String(error).includes('did not get ready within')) throw error;
    }
  }

  async crash() {
    const outage = { begin: performance.now(), end: Infinity };
    this.crashes.push(outage);
    await crash(this.daemon);
    outage.end = performance.now();
  }

  async stop() {
    for (const child of this.#all) child.kill('SIGKILL');
    await this.daemon.stop();
  }
}
