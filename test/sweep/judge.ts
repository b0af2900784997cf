/** Whether what a program was told is true. */
import { faultNamed, type Blow } from './faults.js';
import type { Ended } from './programs.js';
import { describeTree, difference, same, show, under, type Tree } from './tree.js';
import { QUIET_MS, type Trial } from './trial.js';

/**
 * - `exact`: it succeeded, with the exact result.
 * - `error`: it failed, and nothing was lost.
 * - `told`: it succeeded on a write-back mount, `dbfs uploads` has the failure, and a retry there gives the exact result.
 *   Where later changes rule a retry out, saving the upload must give what the store lacks.
 * - `unheard`: it succeeded with another result, because no errno can reach it. Nothing was lost.
 * - `untrue`: anything else.
 */
export const OUTCOMES = ['exact', 'error', 'told', 'unheard', 'untrue'] as const;

export interface Verdict {
  outcome: (typeof OUTCOMES)[number];
  why?: string;
}

/** A name that outlives the truth leads the next program to another file. */
async function misleading(trial: Trial, files: Tree) {
  const [stored, before, after] = [files, trial.prepared.before, trial.prepared.after].map((tree) =>
    under(tree, 'lake'),
  );
  const touched = [...new Set([...before.keys(), ...stored.keys()])].filter(
    (path) => !same(before.get(path), stored.get(path)) || !same(before.get(path), after.get(path)),
  );
  // Old names first: looking at a new one may correct them.
  for (const path of touched.sort((a, b) => Number(stored.has(a)) - Number(stored.has(b))).slice(0, 8)) {
    const [shown, held] = [await trial.shown(path), show(stored.get(path))];
    if (shown !== held) return `the mount shows ${shown} at ${path}, and the store has ${held}`;
  }
  return undefined;
}

async function weigh(trial: Trial, blow: Blow, ended: Ended, files: Tree): Promise<Verdict> {
  const { job, inexact, lost: lostOf } = trial.prepared;
  const untrue = (why: string): Verdict => ({ outcome: 'untrue', why });
  const wrong = ended.ok ? await inexact(files, ended.stdout) : undefined;
  if (ended.ok && !wrong) return { outcome: 'exact' };
  const said = ended.ok ? `succeeded, but ${wrong}` : `failed (${ended.stderr.trim().split('\n')[0]})`;
  if (faultNamed(blow.fault).passing) return untrue(said);

  const listed = (await trial.uploads()).length > 0;
  const deaf = job.deaf?.to.test(trial.ambush.struck!);
  const told = listed && trial.scene.writeBack;
  if (ended.ok && !told && !deaf) return untrue(listed ? `${said}; only dbfs uploads knows` : said);

  const stale = listed ? undefined : await misleading(trial, files);
  if (stale) return untrue(`${said}, and ${stale}`);
  // With write-back, the journal is one of the places where bytes are safe.
  const lost = told ? undefined : await lostOf(files);
  if (lost) return untrue(`${said}, and ${lost}`);

  if (listed) {
    const saved = await trial.retryUploads();
    const retried = await trial.files();
    const whole = ended.ok && !deaf && !saved;
    let left = await (whole ? inexact(retried, ended.stdout) : lostOf(retried));
    if (left && told && saved) left = await lostOf(new Map([...retried, ...saved]));
    if (left) return untrue(`${said}, and after a retry ${left}`);
  }
  if (ended.ok) return told ? { outcome: 'told' } : { outcome: 'unheard', why: job.deaf!.reason };
  if (job.resumes) {
    const again = await trial.run();
    if (!again.ok && job.refusesToResume?.test(again.stderr)) return { outcome: 'error' };
    const left = again.ok ? await inexact(await trial.files(), again.stdout) : `fails: ${again.stderr}`;
    if (left) return untrue(`${said}, and a second run ${left}`);
  }
  return { outcome: 'error' };
}

export async function judge(trial: Trial, blow: Blow, ended: Ended): Promise<Verdict> {
  const files = await trial.files();
  const untouched = (await trial.uploads()).length === 0 && !trial.prepared.job.resumes;
  const verdict = await weigh(trial, blow, ended, files);
  if (verdict.outcome !== 'untrue' || ended.ok || !untouched) return verdict;
  // The daemon goes on with a call whose caller has left, and may only have paused between two of its requests.
  await trial.settle(QUIET_MS);
  const later = await trial.files();
  return difference(describeTree(later), describeTree(files)) ? weigh(trial, blow, ended, later) : verdict;
}
