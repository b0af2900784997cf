/** `npm start`: flight data in Azurite, mounted at /mnt/flightdata, with all state in a temporary folder. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { accessSync, constants, existsSync, mkdirSync, mkdtempSync, readdirSync, writeFileSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import type { MountListing } from '../daemon/protocol.js';
import { startAzurite, type Azurite } from '../test/support/azurite.js';
import { flightData } from './flight-data.js';

const BIN = fileURLToPath(new URL('../dist/cli/dbfs.cjs', import.meta.url));
const POINT = '/mnt/flightdata';

function quoted(word: string): string {
  return /^[\w/.:@-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

function succeeds(attempt: () => unknown): boolean {
  try {
    return attempt() !== false;
  } catch {
    return false;
  }
}

const scratch = mkdtempSync(join(tmpdir(), 'dbfs-demo-'));
const hostHasMnt = succeeds(() => accessSync('/mnt', constants.W_OK));
const usualRoot = join(homedir(), 'dbfs');
const usualRootIsNew = succeeds(() => !readdirSync(homedir()).includes('dbfs'));
// The user's own daemon, or their own files, may be there.
const usualRootIsFree = usualRootIsNew || succeeds(() => readdirSync(usualRoot).length === 0);
const root = !hostHasMnt && usualRootIsFree ? usualRoot : join(scratch, 'root');
const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(DBFS_|AZURE_|NOTIFY_SOCKET)|_proxy$/i.test(name)),
  ),
  PATH: `${join(scratch, 'bin')}:${process.env.PATH}`,
  DBFS_ROOT: root,
  DBFS_HOST_MNT: hostHasMnt ? '/mnt' : 'off',
};

/** A `dbfs` that talks only to this demo's daemon, from any terminal. */
function writeCommand(): string {
  const path = join(scratch, 'bin', 'dbfs');
  const words = ['env', `DBFS_HOME=${join(scratch, 'home')}`, 'DBFS_CLUSTER=default', process.execPath, BIN];
  mkdirSync(join(scratch, 'bin'));
  writeFileSync(path, `#!/bin/sh\nexec ${words.map(quoted).join(' ')} "$@"\n`, { mode: 0o755 });
  return path;
}

/** In a session of its own, so that Ctrl-C cuts no step in half and the clean-up knows what there is to undo. */
async function run(line: string, variables: Record<string, string> = {}): Promise<string> {
  const child = spawn('sh', ['-c', line], {
    cwd: '/',
    env: { ...env, ...variables },
    detached: true,
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const [output, complaint] = await Promise.all([text(child.stdout), text(child.stderr), once(child, 'close')]);
  if (child.exitCode !== 0) throw new Error(complaint.trim() || `"${line}" failed.`);
  return output + complaint;
}

const interrupt = new AbortController();
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => interrupt.abort());
// A closed terminal or pipe must not keep the clean-up from running.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => interrupt.abort());

async function show(line: string, variables?: Record<string, string>): Promise<void> {
  interrupt.signal.throwIfAborted();
  console.log(process.stdout.hasColors?.() ? `\n\x1b[1m$ ${line}\x1b[0m` : `\n$ ${line}`);
  process.stdout.write(await run(line, variables));
}

/** Returns where the mount appeared. */
async function tour(azurite: Azurite): Promise<string> {
  const container = await azurite.container('flightdata');
  const files = flightData();
  for (const [name, csv] of files) await container.getBlockBlobClient(name).uploadData(Buffer.from(csv));
  console.log(`Azurite, the Azure Storage emulator, has ${files.size} files of made-up flights at ${container.url}.`);

  await show('dbfs daemon start');
  await show('dbfs secrets create-scope lake');
  await show('echo "$ACCOUNT_KEY" | dbfs secrets put-secret lake key', { ACCOUNT_KEY: azurite.key });
  const source = `wasbs://flightdata@${azurite.account}.blob.core.windows.net`;
  await show(
    `dbfs mount ${source} ${POINT} \\\n    --account-key '{{secrets/lake/key}}' --endpoint ${azurite.endpoint}`,
  );

  const mounts = JSON.parse(await run('dbfs mounts --json')) as MountListing[];
  const at = quoted(mounts.find(({ mountPoint }) => mountPoint === POINT)?.hostPath ?? join(root, POINT));
  await show(`ls -lh ${at}`);
  await show(`head -3 ${at}/2024-01.csv`);
  await show(`grep -c ,SFO,JFK, ${at}/2024-*.csv`);
  await show(`mkdir ${at}/reports && grep -h ,SFO,JFK, ${at}/2024-*.csv > ${at}/reports/sfo-jfk.csv`);
  await show(`wc ${at}/reports/sfo-jfk.csv`);
  const { contentLength } = await container.getBlobClient('reports/sfo-jfk.csv').getProperties();
  console.log(`\nAsked directly, Azurite has an ordinary blob reports/sfo-jfk.csv of ${contentLength} bytes.`);
  return at;
}

async function cleanUp(): Promise<void> {
  if (existsSync(join(scratch, 'home'))) {
    // Only an unmount takes the host's path away. If the daemon was killed, a new one clears what it left.
    await run(`dbfs daemon status || dbfs daemon start; dbfs unmount --force ${POINT}; dbfs daemon stop`).catch(
      () => {},
    );
  }
  if (root === usualRoot && usualRootIsNew) await run(`rmdir ${quoted(root)}`).catch(() => {});
  await run(`rm -rf --one-file-system ${quoted(scratch)}`);
}

let azurite: Azurite | undefined;
try {
  const command = writeCommand();
  azurite = await startAzurite();
  const at = await tour(azurite);
  if (process.stdin.isTTY && process.stdout.isTTY && !interrupt.signal.aborted) {
    console.log(`\n${at} stays mounted until you press Ctrl-C. Try it from another terminal, and also:`);
    console.log(`  ${quoted(command)} stats`);
    await once(interrupt.signal, 'abort');
  }
} catch (error) {
  if (!interrupt.signal.aborted) console.error(error instanceof Error ? error.message : error);
  process.exitCode = interrupt.signal.aborted ? 130 : 1;
} finally {
  await cleanUp();
  await azurite?.stop();
}
if (!process.exitCode) console.log('\nUnmounted. The demo has left nothing behind.');
