/** One run of a job on a new container, with a mount of its own, so that runs can go side by side. */
import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import fs from 'node:fs/promises';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { UPLOADS_ROUTE, type Stats } from '../../daemon/protocol.js';
import { LEASE_PREFIX } from '../../mounts/stores/leases.js';
import { uploadsOf } from '../fuse/mounted/lake.js';
import { startAzurite } from '../support/azurite.js';
import type { TestDaemon } from '../support/daemon.js';
import { startDfs } from '../support/dfs/index.js';
import { startLink } from '../support/link.js';
import { Container } from './container.js';
import { Ambush, type Blow } from './faults.js';
import type { Prepared } from './prepare.js';
import type { Ended } from './programs.js';
import { DEFAULT_MODES, readFolder, showBytes, under, within, writeFolder, type Tree } from './tree.js';

/** Twice the time after which the daemon gives a request up. */
const HUNG_MS = 120_000;
/** Longer than the daemon pauses between two requests of one call. */
export const QUIET_MS = 1000;

export const ACCOUNT_KINDS = ['flat', 'hierarchical'] as const;
export type AccountKind = (typeof ACCOUNT_KINDS)[number];
export type Account = Awaited<ReturnType<typeof startAccount>>;

export async function startAccount(kind: AccountKind) {
  const server = kind === 'flat' ? await startAzurite() : await startDfs({ hierarchical: true });
  const link = await startLink(server.endpoint);
  /** By container. */
  const ambushes = new Map<string, Ambush>();
  link.intercept((request, response) => ambushes.get(request.url!.split(/[/?]/)[2])?.meet(request, response));
  return { kind, server, link, ambushes, stop: () => link.stop().then(server.stop) };
}

export interface Scene {
  daemon: TestDaemon;
  account: Account;
  writeBack: boolean;
}

export class Trial {
  readonly ambush = new Ambush();
  readonly #name = `c${randomBytes(6).toString('hex')}`;
  readonly #point = `/mnt/${this.#name}`;
  readonly #local: string;
  readonly #dir: string;
  readonly #sas: string;
  readonly #container: Container;
  /** A lease that could not be given back lapses by itself, and no mount shows its blob. */
  #mayLeaveLeases = false;
  #remove = async (): Promise<unknown> => undefined;

  constructor(
    readonly scene: Scene,
    readonly prepared: Prepared,
  ) {
    const { server } = scene.account;
    this.#local = mkdtempSync(join(scene.daemon.dir, 'local-'));
    this.#dir = join(scene.daemon.root, this.#point);
    this.#sas = server.sas({ container: this.#name });
    this.#container = new Container(`${server.endpoint}/${this.#name}`, this.#sas);
  }

  async begin() {
    const { daemon, account, writeBack } = this.scene;
    const { job, before } = this.prepared;
    const client = await account.server.container(this.#name);
    this.#remove = () => client.delete();
    await this.#container.fill(under(before, 'lake'), job.appendBlobs);
    writeFolder(this.#local, under(before, 'local'));
    const [scheme, service] = account.kind === 'flat' ? ['wasbs', 'blob'] : ['abfss', 'dfs'];
    const host = `${account.server.account}.${service}.core.windows.net`;
    account.ambushes.set(this.#name, this.ambush);
    await daemon.api.post('/api/dbfs/mounts/mount', {
      source: `${scheme}://${this.#name}@${host}/`,
      mountPoint: this.#point,
      options: { 'fs.azure.abfs.endpoint': account.link.endpoint, [`fs.azure.sas.${this.#name}.${host}`]: this.#sas },
      writeBack,
      ...job.settings,
    });
  }

  /** The fault lasts until the daemon has done what the program left it to do. */
  async run(blow?: Blow): Promise<Ended> {
    const env = { LAKE: `dbfs:${this.#point}`, LOCAL: this.#local, BLOB_URL: this.#container.urlOf('NAME') };
    const program = this.prepared.start(this.prepared.job.code, this.#dir, env);
    this.#mayLeaveLeases ||= blow !== undefined && /refuse/.test(blow.fault);
    this.ambush.arm(blow, program);
    let hung = false;
    const timer = setTimeout(() => ((hung = true), program.signal('SIGKILL')), HUNG_MS);
    const ended = await program.ended.finally(() => clearTimeout(timer));
    if (hung) throw new Error('The program hung.');
    await this.settle();
    // No count shows a lease that is being given back after the program's end, and its request may be between two attempts.
    if (this.ambush.struck?.includes(LEASE_PREFIX)) await this.settle(QUIET_MS);
    this.ambush.disarm();
    return ended;
  }

  /** Waits until no file is open, nothing is queued, and there has been no request for `quietMs`. */
  async settle(quietMs = 0) {
    const { ambush } = this;
    for (const deadline = Date.now() + HUNG_MS; Date.now() < deadline; await sleep(10)) {
      if (ambush.underWay > 0) continue;
      const seen = ambush.requests.length;
      if (quietMs > 0) await sleep(quietMs);
      // The daemon answers in order, so this comes after the releases that the program's end has caused.
      await fs.statfs(this.#dir);
      const { mounts } = await this.scene.daemon.api.get<Stats>('/api/dbfs/stats');
      const { openFiles, pendingUploads } = mounts.find(({ mountPoint }) => mountPoint === this.#point)!;
      if (openFiles + pendingUploads === 0 && ambush.requests.length === seen) return;
    }
    throw new Error('The daemon did not come to rest.');
  }

  async files(): Promise<Tree> {
    const stored = [...(await this.#container.read())].filter(
      ([path]) => !(this.#mayLeaveLeases && path.includes(LEASE_PREFIX)),
    );
    return new Map([...within('lake', new Map(stored)), ...within('local', readFolder(this.#local))]);
  }

  /** What a later program finds at a name of the mount. */
  async shown(path: string) {
    const at = join(this.#dir, path);
    try {
      const stats = await fs.lstat(at);
      if (stats.isDirectory()) return 'a folder';
      return showBytes(await (stats.isFile() ? fs.readFile(at) : fs.readlink(at, 'buffer')));
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      return code === 'ENOENT' || code === 'ENOTDIR' ? 'nothing' : String(code);
    }
  }

  async uploads() {
    return (await uploadsOf(this.scene.daemon)).filter(({ path }) => `${path}/`.startsWith(`${this.#point}/`));
  }

  /** As the user would, oldest first. If any stay in the list, resolves to the files that can be saved from it. */
  async retryUploads() {
    const { api } = this.scene.daemon;
    for (const { id } of await this.uploads()) await api.post(`${UPLOADS_ROUTE}/retry`, { id }).catch(() => {});
    await this.settle();
    const left = await this.uploads();
    const saved: Tree = new Map();
    for (const { id, path } of left) {
      const bytes = await api.send('GET', `${UPLOADS_ROUTE}/contents`, { query: { id } }).then(buffer, () => {});
      if (bytes) saved.set(path.replace(this.#point, 'lake'), { kind: 'file', bytes, mode: DEFAULT_MODES.file });
    }
    return left.length > 0 ? saved : undefined;
  }

  async end() {
    const { daemon, account } = this.scene;
    this.ambush.disarm();
    await daemon.api.post('/api/dbfs/mounts/unmount', { mountPoint: this.#point, force: true });
    for (const { id } of await this.uploads()) await daemon.api.post(`${UPLOADS_ROUTE}/discard`, { id });
    account.ambushes.delete(this.#name);
    await this.#remove();
    rmSync(this.#local, { recursive: true, force: true });
  }
}
