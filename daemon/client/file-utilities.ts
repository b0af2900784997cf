import { StringDecoder } from 'node:string_decoder';
import type { Command, ListingRow } from '../files/protocol.js';
import type { MountListing, MountRequest, Notices } from '../protocol.js';
import { listRows, runCommand, type Hooks } from './command.js';
import { printHelp } from './help.js';
import { ApiError, type WithDaemon } from './transport.js';

/** Hadoop options. A value may be `{{secrets/SCOPE/KEY}}`. */
export type ExtraConfigs = Readonly<Record<string, string>>;

export interface FileInfo extends ListingRow {
  isDir(): boolean;
  isFile(): boolean;
}

export interface MountInfo {
  readonly mountPoint: string;
  readonly source: string;
  readonly encryptionType: string;
}

/** Shared through the prototype, so that a listing prints and compares as plain data. */
const KINDS = {
  isDir(this: FileInfo): boolean {
    return this.name.endsWith('/');
  },
  isFile(this: FileInfo): boolean {
    return !this.isDir();
  },
};

const HEAD_BYTES = 65_536;
const MOST_HEAD_BYTES = 256 << 20;

const refusal = (message: string): ApiError => new ApiError('INVALID_PARAMETER_VALUE', message);

/** JavaScript callers have no compiler, and options in a flag's place must not count as "yes". */
function flag(name: string, value: unknown): boolean {
  if (typeof value === 'boolean') return value;
  throw refusal(`${name} must be true or false.`);
}

/**
 * `dbutils.fs`. A path is `/x`, `dbfs:/x`, `file:/x`, or a storage URI, whose options are the call's `extraConfigs`.
 * Every failure is an `ApiError`.
 */
export class FileUtilities {
  readonly #daemon: WithDaemon;

  constructor(daemon: WithDaemon) {
    this.#daemon = daemon;
  }

  async ls(dir: string, extraConfigs: ExtraConfigs = {}): Promise<FileInfo[]> {
    const rows = await listRows((hooks) => this.#run({ name: 'ls', paths: [dir] }, extraConfigs, hooks));
    return rows.map((row) => Object.assign(Object.create(KINDS) as typeof KINDS, row));
  }

  /** A character that `maxBytes` cuts in two is left out. */
  async head(file: string, maxBytes: number = HEAD_BYTES, extraConfigs: ExtraConfigs = {}): Promise<string> {
    if (!Number.isInteger(maxBytes) || maxBytes < 0) throw refusal('maxBytes must be a whole number, 0 or more.');
    const chunks: Buffer[] = [];
    const command = { name: 'cat', paths: [file], maxBytes: Math.min(maxBytes, MOST_HEAD_BYTES + 1) } as const;
    await this.#run(command, extraConfigs, { output: (chunk) => chunks.push(chunk) });
    const bytes = Buffer.concat(chunks);
    if (bytes.length > MOST_HEAD_BYTES) throw refusal('head gives up to 256 MiB; read more through the mount.');
    return bytes.length < maxBytes ? bytes.toString() : new StringDecoder().write(bytes);
  }

  async put(
    file: string,
    contents: string | Uint8Array,
    overwrite = false,
    extraConfigs: ExtraConfigs = {},
  ): Promise<true> {
    if (typeof contents !== 'string' && !(contents instanceof Uint8Array))
      throw refusal('contents must be text or bytes.');
    const command = { name: 'put', paths: [file], overwrite: flag('overwrite', overwrite) } as const;
    await this.#run(command, extraConfigs, { input: [Buffer.from(contents)] });
    return true;
  }

  async mkdirs(dir: string, extraConfigs: ExtraConfigs = {}): Promise<true> {
    await this.#run({ name: 'mkdirs', paths: [dir] }, extraConfigs);
    return true;
  }

  /** A file goes into a folder that exists, and a folder's contents go into `to`. Files that differ are replaced. */
  async cp(from: string, to: string, recurse = false, extraConfigs: ExtraConfigs = {}, checkMd5 = true): Promise<true> {
    await this.#run({ name: 'cp', paths: [from, to], recursive: flag('recurse', recurse), checkMd5 }, extraConfigs);
    return true;
  }

  /** As `cp`, and each file is deleted once it has been stored. */
  async mv(from: string, to: string, recurse = false, extraConfigs: ExtraConfigs = {}, checkMd5 = true): Promise<true> {
    await this.#run({ name: 'mv', paths: [from, to], recursive: flag('recurse', recurse), checkMd5 }, extraConfigs);
    return true;
  }

  /** True only if something was deleted. With `recurse`, a mount point loses all its files. */
  async rm(dir: string, recurse = false, extraConfigs: ExtraConfigs = {}): Promise<boolean> {
    return this.#run({ name: 'rm', paths: [dir], recursive: flag('recurse', recurse) }, extraConfigs);
  }

  /** `owner` is ignored, as on Databricks. */
  mount(
    source: string,
    mountPoint: string,
    encryptionType = '',
    owner: string | null = null,
    extraConfigs: ExtraConfigs = {},
  ): Promise<true> {
    return this.#define('mount', { source, mountPoint, options: extraConfigs }, encryptionType, owner);
  }

  updateMount(
    source: string,
    mountPoint: string,
    encryptionType = '',
    owner: string | null = null,
    extraConfigs: ExtraConfigs = {},
  ): Promise<true> {
    return this.#define('update', { source, mountPoint, options: extraConfigs }, encryptionType, owner);
  }

  unmount(mountPoint: string): Promise<true> {
    return this.#change('unmount', { mountPoint });
  }

  refreshMounts(): Promise<true> {
    return this.#change('refresh', {});
  }

  async mounts(): Promise<MountInfo[]> {
    const { mounts } = await this.#daemon((daemon) => daemon.get<{ mounts: MountListing[] }>('/api/dbfs/mounts'));
    return mounts.map(({ mountPoint, source, encryptionType }) => ({ mountPoint, source, encryptionType }));
  }

  help(method?: string): void {
    printHelp('dbutils.fs', method);
  }

  async #define(route: string, request: MountRequest, encryptionType: unknown, owner: unknown): Promise<true> {
    if (encryptionType !== '' || (owner !== null && typeof owner !== 'string')) {
      throw refusal('Azure takes no encryptionType; pass "" and null, and then extraConfigs as the fifth argument.');
    }
    return this.#change(route, request);
  }

  async #change(route: string, body: object): Promise<true> {
    const { notices = [] } = await this.#daemon((daemon) => daemon.post<Notices>(`/api/dbfs/mounts/${route}`, body));
    for (const notice of notices) process.emitWarning(notice, 'DbfsNotice');
    return true;
  }

  #run(command: Command, extraConfigs: ExtraConfigs, hooks: Omit<Hooks, 'options'> = {}): Promise<boolean> {
    return this.#daemon((daemon) => runCommand(daemon, command, { ...hooks, options: () => extraConfigs }));
  }
}
