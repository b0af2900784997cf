/** `npm run soak`: the random tests at length. Each stage is a process of its own, with a deadline. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Argument, Command } from 'commander';
import { removeScratch, scratchDir } from '../support/daemon.js';
import { numberFlag } from '../support/number-flag.js';
import { STAGES, type StageName } from './soak/stages.js';

const MINUTE = 60_000;
const PREPARING_MS = 20 * MINUTE;
/** A stage's last batch may begin just before its time is up, on a busy machine. */
const deadlineOf = (ms: number) => 3 * ms + 10 * MINUTE;

const command = new Command('soak')
  .addArgument(new Argument('[stages...]', 'all by default').choices(Object.keys(STAGES)))
  .option('--scale <factor>', 'gives each stage this many times as long', numberFlag(0.1, 1000, { whole: false }), 1)
  .option('--seed <number>', 'where the random choices start', numberFlag(0, 1e5), 1)
  .parse();
const { scale, seed } = command.opts();
if (process.getuid?.() !== 0) command.error('The soak mounts small disks and installs packages; run it as root.');

let interrupted = false;
process.on('SIGINT', () => (interrupted = true));

/**
 * The process has namespaces of its own, so all that it has started and mounted ends with it, hung or not. The shell
 * stays as their first process, to collect the orphans. Resolves to what went wrong, if anything.
 */
async function runAlone(args: string[], limitMs: number, env: object) {
  const namespaces = ['--pid', '--mount-proc', '--kill-child', 'bash', '-c', '"$@"; exit', 'stage'];
  const stage = [process.execPath, '--import', 'tsx', 'test/fuse/soak/stage.ts', ...args];
  const child = spawn('unshare', [...namespaces, ...stage], {
    env: { ...process.env, ...env },
    stdio: ['ignore', 'inherit', 'inherit'],
    timeout: limitMs,
    killSignal: 'SIGKILL',
  });
  const [status] = await once(child, 'exit');
  if (child.killed) return 'TIMED OUT';
  return status === 0 ? undefined : 'FAILED';
}

async function runStage(name: StageName) {
  console.log(`\n=== ${name}`);
  const dir = scratchDir();
  const [begin, extentFile] = [Date.now(), join(dir, 'extent')];
  const ms = Math.round(STAGES[name].minutes * scale * MINUTE);
  const env = { TMPDIR: dir };
  const failure =
    ('prepare' in STAGES[name] ? await runAlone([name], PREPARING_MS, env) : undefined) ??
    (await runAlone([name, JSON.stringify({ ms, seed, scale }), extentFile], deadlineOf(ms), env));
  const extent = existsSync(extentFile) ? readFileSync(extentFile, 'utf8') : '';
  if (failure) process.exitCode = 1;
  else removeScratch(dir);
  const seconds = Math.round((Date.now() - begin) / 1000);
  return `| ${name} | ${failure ?? 'passed'} | ${seconds} s | ${failure ? `its files are in ${dir}` : extent} |`;
}

const rows = ['| stage | result | time | extent |', '| --- | --- | --- | --- |'];
for (const name of (command.args.length > 0 ? command.args : Object.keys(STAGES)) as StageName[]) {
  rows.push(interrupted ? `| ${name} | not run | | |` : await runStage(name));
}
if (interrupted) process.exitCode = 1;
console.log(`\n${rows.join('\n')}\n\nSeed ${seed}, scale ${scale}, ${(process.uptime() / 60).toFixed(1)} minutes.`);
