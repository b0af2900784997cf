/** The package's entry: `import { dbutils } from 'dbfs'`. */
import pLimit from 'p-limit';
import { FileUtilities } from './file-utilities.js';
import { findDaemon } from './find-daemon.js';
import { printHelp } from './help.js';
import { SecretUtilities } from './secret-utilities.js';
import { Transport, type WithDaemon } from './transport.js';

export { ApiError } from './transport.js';
export type { ExtraConfigs, FileInfo, FileUtilities, MountInfo } from './file-utilities.js';
export type { SecretMetadata, SecretScope, SecretUtilities } from './secret-utilities.js';

/** Each takes a connection, and memory in the daemon. The others wait their turn here. */
const CALLS_AT_ONCE = 64;

export interface DbUtils {
  readonly fs: FileUtilities;
  readonly secrets: SecretUtilities;
  help(): void;
}

/** `dbutils` for one daemon. What is left out comes from DBFS_HOME and DBFS_CLUSTER, at the time of each call. */
export function connect({ home, cluster }: { home?: string; cluster?: string } = {}): DbUtils {
  const queue = pLimit(CALLS_AT_ONCE);
  const daemon: WithDaemon = async (call) =>
    queue(call, new Transport(findDaemon(home === undefined ? process.env : { DBFS_HOME: home }, cluster)));
  return { fs: new FileUtilities(daemon), secrets: new SecretUtilities(daemon), help: () => printHelp('dbutils') };
}

export const dbutils: DbUtils = connect();
