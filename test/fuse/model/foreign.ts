/** The steps that other machines and other tools take, behind the subject's back. */
import { appendFileSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { noise, put, statFile } from '../../support/store-calls.js';
import type { Pair, Run } from './run.js';
import type { ForeignStep } from './steps.js';

const LARGEST_APPEND = 1 << 20;
const LARGEST_UNSEALED = 128 << 10;

export async function takeForeign(run: Run, step: ForeignStep) {
  const { other, container } = run.subject;
  const path = step.op === 'foreignLog' ? run.logOr(step.path, step.seed) : run.path(step.path);
  // Its maker could then not rename it, lest it publish another's bytes.
  if (run.claimed.has(path)) return;
  const at = join(run.dir, path);
  const [isFile, isFree] = [(await run.kind(path)) === 'file', await run.isFree(path)];
  // An edit from elsewhere parts the names of a link, which no local folder does.
  const isAlone = isFile && run.namesOf(run.inodeAt(path)).length === 1;

  if ((step.op === 'foreignPut' && (isFile || isFree)) || (step.op === 'foreignDelete' && isFile)) {
    const bytes = step.op === 'foreignPut' ? noise(step.length, step.seed) : undefined;
    await behindItsBack(run, path, async (readers) => {
      // A reader may move on to any file of its name that starts with all its bytes, which none does on a local folder.
      const startsIt = (version: Buffer) => version.equals((bytes ?? Buffer.alloc(0)).subarray(0, version.length));
      await run.close((pair) => readers.includes(pair) && pair.versions.some(startsIt));
      const old = isFile ? await statFile(other, path) : undefined;
      const removes = old && (!bytes || run.isLog(path));
      if (removes) await other.removeFile(path, old.etag);
      if (bytes) await put(other, path, bytes, { replaces: removes ? undefined : old?.etag });
      rmSync(at, { force: true });
      if (bytes) writeFileSync(at, bytes, { mode: 0o644 });
      for (const reader of readers) reader.outdated = true;
    });
    // It counts as a link until the daemon has seen the change.
    if (isFile && !isAlone) await run.onDisks((disk) => disk.describe(path));
  } else if (step.op === 'foreignTouch' && isAlone && !run.isLog(path)) {
    await behindItsBack(run, path, async (readers) => {
      for (const disk of [run.model, await run.rival()]) await disk.utimes(path, step.time);
      // A touch leaves no seal on a small file, and write-back may have left no bytes in the cache to compare.
      const lacksProof = run.subject.writeBack && statSync(at).size <= LARGEST_UNSEALED;
      for (const reader of readers) reader.outdated ||= lacksProof;
    });
  } else if (step.op === 'foreignAppend' && isAlone) {
    const bytes = noise(step.length + 1, step.seed);
    await behindItsBack(run, path, async () => {
      await (await run.rival()).write(path, bytes, 'a');
      appendFileSync(at, bytes);
    });
  } else if (step.op === 'foreignLog' && container && (isFree || (isAlone && run.isLog(path)))) {
    const bytes = noise(Math.min(step.length + 1, LARGEST_APPEND), step.seed);
    await behindItsBack(run, path, async () => {
      const blob = container.getAppendBlobClient(path);
      if (isFree) await blob.create();
      await blob.appendBlock(bytes, bytes.length);
      appendFileSync(at, bytes, { mode: 0o644 });
      run.markLog(path);
    });
  }
}

/** Writers close first, for they would lose the race, and so do the holders of locks. Readers stay. */
async function behindItsBack(run: Run, path: string, change: (readers: Pair[]) => Promise<void>) {
  await run.close(({ flags, lock }) => flags !== 'r' || lock !== 'none' || run.subject.byPath);
  await run.subject.settle();
  const readers = run.open.filter(({ inode }) => inode === run.inodeAt(path));
  for (const { versions } of readers) versions.push(readFileSync(join(run.dir, path)));
  await change(readers);
  run.times.changedElsewhere();
  await run.subject.expire();
}
