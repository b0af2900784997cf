/**
 * `cp`, `mv` and `sync` between any two sites.
 *
 * - A file goes into a folder that exists. A folder's contents go into the target, so a second run resumes the first.
 * - A file is skipped only if its bytes are the same at both ends, and the properties that both can hold.
 * - A move deletes a file only once the target has stored it, and only if it is still the version that was read. It
 *   removes only folders that it finds empty.
 * - What only the target has is deleted last, and only if nothing has failed or been left out.
 */
import { posix } from 'node:path';
import pLimit from 'p-limit';
import { isWithin } from '../../mounts/stores/paths.js';
import type { Watch } from '../../mounts/stores/store.js';
import { messageOf, toError } from '../../base/thrown.js';
import { DaemonError, invalid } from '../daemon-error.js';
import { each } from '../../base/each.js';
import { compare } from './compare.js';
import { copyFile } from './copy-file.js';
import { Filter } from './filter.js';
import { Plan, type Job, type Step } from './plan.js';
import type { Counts } from './protocol.js';
import { removeListed } from './remove.js';
import type { Location } from './site.js';

export interface TransferOptions {
  readonly move: boolean;
  readonly recursive: boolean;
  readonly overwrite: boolean;
  /** Puts the source inside the target under its own name, even if it is a folder. */
  readonly inside?: boolean;
  /** Changes nothing if the plan shows an obstacle, and else ends with the first failure, as that was thrown. */
  readonly stopAtFirst?: boolean | undefined;
  /** Deletes what only the target has. With a source that has no files, that takes `force`. */
  readonly prune?: boolean | undefined;
  readonly force?: boolean | undefined;
  readonly filter?: Filter;
  readonly report?: Job['report'];
  readonly memory?: Job['memory'];
  /** On by default. */
  readonly checkMd5?: boolean | undefined;
  readonly jobs?: number | undefined;
  /** Added to as the work goes on. */
  readonly counts?: Counts;
  readonly signal?: AbortSignal;
}

/** More failures than this have one cause, such as a full disk, and the rest would fail too. */
const MOST_FAILURES = 10;
export const FILES_AT_ONCE = 64;
/** A large file holds buffers, and keeps several requests in flight by itself. */
const LARGE_BYTES = 1 << 20;
const LARGE_AT_ONCE = 8;

export const noCounts = (): Counts => ({
  plannedFiles: 0,
  plannedBytes: 0,
  bytes: 0,
  stored: 0,
  skipped: 0,
  removed: 0,
  folders: 0,
});

export async function transfer(source: Location, target: Location, options: TransferOptions): Promise<void> {
  const { move, prune = false, checkMd5 = true, jobs = FILES_AT_ONCE, report, memory, signal } = options;
  const { filter = new Filter({}), counts = noCounts() } = options;
  signal?.throwIfAborted();
  const job: Job = {
    from: source.site,
    to: target.site,
    memory,
    move,
    prune,
    filter,
    checkMd5,
    jobs,
    counts,
    report,
    signal,
  };
  const top = await firstStep(source, target, options);
  const named = source.link ?? source;
  const isTree = top.source.kind === 'folder';
  if (!isTree && !filter.selects(posix.basename(named.path), false)) return;

  if (move && !top.existing && (filter.selectsAll || !isTree)) {
    const [whole, step] = [
      { ...job, from: named.site },
      { ...top, from: named.path },
    ];
    if (report) return void (await report(lineFor(whole, step)));
    const before = counts.stored;
    const watch = signal && { signal, onFile: () => void counts.stored++ };
    if (await renamed(whole, step, watch)) {
      if (counts.stored === before) counts[isTree ? 'folders' : 'stored']++;
      return;
    }
  }
  if (move && source.link) {
    throw invalid(`${source.link.site.show(source.link.path)} is a symbolic link; move what it leads to instead.`);
  }

  const plan = new Plan(job, top);
  const [first, ...rest] = await carryOut(job, top, plan, options).finally(() => plan.close());
  if (first === undefined) return;
  if (options.stopAtFirst || (rest.length === 0 && !isTree))
    throw first instanceof Error ? first : new DaemonError('IO_ERROR', first);
  const shown = [first, ...rest.slice(0, MOST_FAILURES - 1)].map(messageOf).join(' ');
  const more = rest.length >= MOST_FAILURES ? ` (And ${rest.length + 1 - MOST_FAILURES} more.)` : '';
  const verb = `${report ? 'would be' : 'was'} ${move ? 'moved' : 'copied'}`;
  const state = move ? '; the rest is still there' : prune ? ', so nothing was deleted' : '';
  throw new DaemonError('IO_ERROR', `Not all of ${job.from.show(top.from)} ${verb}${state}. ${shown}${more}`);
}

/** Resolves to what has failed or been left out. */
async function carryOut(job: Job, top: Step, plan: Plan, options: TransferOptions): Promise<(Error | string)[]> {
  await plan.make();
  if (options.stopAtFirst && plan.problems.length > 0) {
    throw new DaemonError('IO_ERROR', `${plan.problems[0]} Nothing was changed.`);
  }
  if (plan.extras > 0 && plan.files === 0 && plan.problems.length === 0 && !options.force) {
    const fix = `give --force if the files in ${job.to.show(top.to)} are really to be deleted`;
    throw invalid(`${job.from.show(top.from)} has no files to copy; ${fix}.`);
  }
  const errors = await executePlan(job, plan, options);
  await job.to.flush?.();
  if (job.move && errors.length === 0 && !job.report) await removeFolders(job, top, plan);
  if (job.prune && errors.length + plan.problems.length === 0) {
    await removeListed({ ...job, site: job.to, top: top.to }, plan.targets, (...found) => plan.isExtra(...found));
  }
  return [...errors, ...plan.problems];
}

async function firstStep(source: Location, target: Location, options: TransferOptions): Promise<Step> {
  const [from, to] = [source.site.show(source.path), target.site.show(target.path)];
  const verb = options.move ? 'move' : 'copy';
  const [entry, there] = await Promise.all([source.site.stat(source.path), target.site.stat(target.path)]);
  if (!entry) throw new DaemonError('RESOURCE_DOES_NOT_EXIST', `${from} does not exist.`);
  const folder = entry.kind === 'folder';
  if (folder && !options.recursive) throw invalid(`${from} is a folder; ${verb} it with -r, or with recurse.`);
  if (options.move && source.role !== 'ordinary' && !source.link) {
    throw invalid(`${from} is a mount point or holds one, so it cannot be moved; move the things in it.`);
  }

  const inside = options.inside || (!folder && (target.mustBeFolder || there?.kind === 'folder'));
  if (inside && there && there.kind !== 'folder') throw invalid(`${to} is not a folder.`);
  const name = inside ? posix.basename((source.link ?? source).path) : '';
  const aliases = target.aliases.map((alias) => (name ? `${alias.replace(/\/$/, '')}/${name}` : alias));
  const overlaps = (test: (alias: string, own: string) => boolean): boolean =>
    aliases.some((alias) => source.aliases.some((own) => test(alias, own)));
  if (overlaps((alias, own) => alias === own)) throw invalid(`Cannot ${verb} ${from} onto itself.`);
  if (overlaps(isWithin)) throw invalid(`Cannot ${verb} ${from} into itself, to ${to}.`);

  if (options.prune && overlaps((alias, own) => isWithin(own, alias))) {
    throw invalid(`${from} lies in ${to}, so --delete would delete it.`);
  }
  if (options.prune && target.role === 'above-mounts') {
    throw invalid(`${to} holds mounts, so --delete is refused; name a folder in it.`);
  }

  const path = posix.join(target.path, name);
  const existing = inside ? there && (await target.site.stat(path)) : there;
  return { from: source.path, to: path, source: entry, existing };
}

async function renamed({ from, to }: Job, step: Step, watch?: Watch): Promise<boolean> {
  return from.id === to.id && from.rename(step.from, step.to, step.existing !== undefined, watch);
}

function lineFor(job: Job, { from, to }: Step): string {
  return `${job.move ? 'move' : 'copy'} ${job.from.show(from)} to ${job.to.show(to)}`;
}

async function executePlan(job: Job, plan: Plan, { overwrite, stopAtFirst }: TransferOptions): Promise<Error[]> {
  const { counts, report } = job;
  const [errors, large] = [new Array<Error>(), pLimit(LARGE_AT_ONCE)];
  counts.plannedFiles += plan.files;
  counts.plannedBytes += plan.bytes;

  const take = async (step: Step, vacant: number): Promise<unknown> => {
    const { source, existing, to } = step;
    if (source.kind === 'folder') return report ? report(`make ${job.to.show(to)}`) : job.to.mkdirs(to);
    // A move stores even an equal file again: the target's copy may still be waiting for its upload.
    const likeness = !job.move || !overwrite ? await compare(job, step) : 'different';
    if (existing && likeness === 'different' && !overwrite) {
      return plan.problems.push(`${job.to.show(to)} exists with other contents, and --overwrite was not given.`);
    }
    if (!job.move && (likeness === 'same' || (existing && !overwrite))) {
      counts.bytes += source.size;
      return counts.skipped++;
    }
    if (report) await report(lineFor(job, step));
    else if (job.move && (await renamed(job, step))) counts.bytes += source.size;
    else await copyFile(job, step, vacant);
    return counts.stored++;
  };
  await each(plan.steps(), job.jobs, (step) => {
    const attempt = async (): Promise<void> => {
      job.signal?.throwIfAborted();
      if (errors.length >= (stopAtFirst ? 1 : MOST_FAILURES)) return;
      await take(step, step.vacant).catch((error: unknown) => errors.push(toError(error)));
    };
    return step.source.kind === 'file' && step.source.size > LARGE_BYTES ? large(attempt) : attempt();
  });
  job.signal?.throwIfAborted();
  return errors;
}

async function removeFolders(job: Job, top: Step, plan: Plan): Promise<void> {
  const forEachFolder = async (work: (path: string) => Promise<void>): Promise<void> => {
    for (const level of plan.sources.levels()) {
      await each(level, job.jobs, async ([path]) => {
        if (job.filter.selects(path, true) && !plan.blocked.has(path)) await work(path);
      });
    }
  };
  await forEachFolder(async (path) => {
    job.signal?.throwIfAborted();
    const from = posix.join(top.from, path);
    const removed = await job.from.removeEmptyFolder(from).catch((error: unknown) => {
      // What was left behind is the cause, and must be what the user hears of.
      if (plan.problems.length === 0) throw error;
    });
    if (removed || plan.problems.length > 0 || !job.filter.selectsAll) return;
    plan.problems.push(`${job.from.show(from)} has gained files since the move began.`);
  });
  // With no file to compare, the plan cannot have noticed that the folders just removed were also the target.
  if (plan.files > 0) return;
  await forEachFolder(async (path) => {
    if (plan.targets.get(path)?.kind === 'folder') await job.to.mkdirs(posix.join(top.to, path));
  });
}
