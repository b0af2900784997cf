/** The model test while serving processes come and go. */
import assert from 'node:assert/strict';
import { chmodSync, lstatSync, readdirSync, readFileSync, readlinkSync, rmSync } from 'node:fs';
import { symlinkSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { tolerating } from '../../../base/thrown.js';
import type { TestDaemon } from '../../support/daemon.js';
import { sha } from '../../support/store-calls.js';
import { crash, handOver } from '../../support/takeovers.js';
import type { Run } from '../model/run.js';
import { describeDisk, type AfterStep } from '../model/sequence.js';
import type { Lake } from '../mounted/lake.js';
import { checkMountedModel } from '../mounted/model.js';

interface Options {
  count: number;
  seed: number;
  /** Called with the milliseconds that each takeover took. */
  onTakeover?: (ms: number) => void;
}

/** The kinds of step whose outcome after a crash `modelThroughCrashes` can judge. */
const JUDGED_AFTER_CRASH =
  'put|open|write|pread|truncate|sync|close|read|stat|list|mkdir|rmdir|unlink|rename|symlink|chmod|foreignPut|foreignDelete';
const STEPS_PER_CRASH = 20;
const LARGER_THAN_ANY_FILE = 64 << 20;
const NEXT_RESTART_MS = 200;

/** Takes turns among the lakes, with and without write-back. Resolves to the number of steps. */
async function runModel(daemon: TestDaemon, lakes: Lake[], seed: number, done: () => boolean, afterStep?: AfterStep) {
  const without = afterStep && new RegExp(`^(?!(${JUDGED_AFTER_CRASH})$)`);
  let taken = 0;
  for (let round = 0; !done(); round++) {
    const options = { seed: seed * 10_000 + round, runs: 1, writeBack: round % 4 >= 2 || lakes.length === 1, without };
    taken += await checkMountedModel(daemon, lakes[round % lakes.length], { ...options, disturbed: true }, afterStep);
  }
  return taken;
}

/** Restarts strike at any moment, and the model allows for nothing. */
export async function modelThroughRestarts(daemon: TestDaemon, lakes: Lake[], { count, seed, onTakeover }: Options) {
  let over = false;
  const restart = async () => {
    for (let done = 0; done < count && !over; done++) {
      await sleep(NEXT_RESTART_MS);
      const pauseMs = await handOver(daemon);
      onTakeover?.(pauseMs);
    }
  };
  const work = [runModel(daemon, lakes, seed, () => over), restart()].map((each) => each.finally(() => (over = true)));
  await Promise.allSettled(work);
  return (await Promise.all(work))[0]!;
}

/** Crashes strike between steps, with files open. Only a file whose `close` then fails may differ from the model. */
export function modelThroughCrashes(daemon: TestDaemon, lakes: Lake[], { count, seed, onTakeover }: Options) {
  const vouchedFor = new Set([sha(Buffer.alloc(0))]);
  let [steps, crashes] = [0, 0];
  const afterStep: AfterStep = async (run, { op }) => {
    if (['close', 'sync', 'put', 'foreignPut', 'foreignDelete'].includes(op)) {
      for (const name of readdirSync(run.dir, { recursive: true, encoding: 'utf8' })) {
        if (lstatSync(join(run.dir, name)).isFile()) vouchedFor.add(sha(readFileSync(join(run.dir, name))));
      }
    }
    if (++steps % STEPS_PER_CRASH > 0 || crashes === count) return;
    crashes++;
    // A file that was only made or emptied is stored after its `close` has returned.
    await run.subject.settle();
    const stored = await storedPaths(run);
    const ms = await crash(daemon);
    onTakeover?.(ms);
    for (const path of await closeWriters(run)) await goBack(run, path, stored.has(path), vouchedFor);
    for (const reader of run.open) {
      reader.outdated = true;
      // As far as the kernel can answer by itself, a reader stays with the file as it was.
      reader.versions.push(await reader.model.read(0, LARGER_THAN_ANY_FILE));
    }
    assert.deepEqual(await describeDisk(run.subject.disk), await describeDisk(run.model));
  };
  return runModel(daemon, lakes, seed, () => crashes === count, afterStep);
}

async function storedPaths(run: Run) {
  const stored = new Set<string>();
  for (const path of run.known()) if (await run.subject.other.stat(path)) stored.add(path);
  return stored;
}

/** Resolves to the paths of those whose `close` failed. */
async function closeWriters({ open, dir }: Run) {
  const descriptors = () =>
    readdirSync('/proc/self/fd').flatMap((fd) => {
      try {
        return [`${fd} ${readlinkSync(`/proc/self/fd/${fd}`)}`].filter((line) => line.includes(`${dir}/`));
      } catch {
        return [];
      }
    });
  const failed = new Set<string>();
  for (const writer of open.filter(({ flags }) => flags !== 'r')) {
    open.splice(open.indexOf(writer), 1);
    const before = descriptors();
    await writer.model.close();
    const after = descriptors();
    const path = before.find((line) => !after.includes(line))!.replace(/^\d+ /, '');
    await writer.real.close().catch(() => path.endsWith(' (deleted)') || failed.add(relative(dir, path)));
  }
  return failed;
}

/** The name must show a whole file as some close or fsync left it, or be missing if none did. The model then follows. */
async function goBack({ subject: { disk }, dir }: Run, path: string, wasStored: boolean, vouchedFor: Set<string>) {
  // The kernel may answer a `stat` from its cache until an `open` finds the name gone.
  await disk.read(path).catch(tolerating('ENOENT'));
  const found = await disk.stat(path).catch(tolerating('ENOENT'));
  assert.equal(found !== undefined, wasStored, `${path} is ${found ? 'there' : 'missing'} after the crash`);
  rmSync(join(dir, path));
  if (found?.kind === 'symlink') symlinkSync(await disk.readlink(path), join(dir, path));
  if (found?.kind !== 'file') return;
  const bytes = await disk.read(path);
  assert.ok(vouchedFor.has(sha(bytes)), `${path} holds ${bytes.length} bytes that no close or fsync vouched for`);
  writeFileSync(join(dir, path), bytes);
  chmodSync(join(dir, path), found.mode);
}
