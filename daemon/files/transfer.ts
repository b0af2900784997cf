/**
 * `cp` and `mv` between any two sites.
 *
 * - A file goes into a folder that exists. A folder's contents go into the target, so a second run resumes the first.
 * - A file is skipped only if its bytes are the same at both ends, and the properties that both can hold.
 * - A move deletes a file only once the target has stored it, and only if it is still the version that was read. It
 *   removes only folders that it finds empty.
 */
import { posix } from 'node:path';
import { isWithin } from '../../mounts/stores/paths.js';
import type { Watch } from '../../mounts/stores/store.js';
import { messageOf, toError } from '../../base/thrown.js';
import { DaemonError, invalid } from '../daemon-error.js';
import { each } from '../../base/each.js';
import { checkedRead } from './checked-read.js';
import { compare } from './compare.js';
import { makePlan, type Plan, type Job, type Step } from './plan.js';
import type { Counts } from './protocol.js';
import type { Location } from './site.js';

export interface TransferOptions {
  readonly move: boolean;
  readonly recursive: boolean;
  readonly overwrite: boolean;
  /** Puts the source inside the target under its own name, even if it is a folder. */
  readonly inside?: boolean;
  /** Changes nothing if the plan shows an obstacle, and else ends with the first failure, as that was thrown. */
  readonly stopAtFirst?: boolean | undefined;
  /** On by default. */
  readonly checkMd5?: boolean | undefined;
  readonly jobs?: number | undefined;
  /** Added to as the work goes on. */
  readonly counts?: Counts;
  readonly signal?: AbortSignal;
}

/** More failures than this have one cause, such as a full disk, and the rest would fail too. */
const MOST_FAILURES = 10;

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
  const { move, checkMd5 = true, jobs = 8, signal, counts = noCounts() } = options;
  signal?.throwIfAborted();
  const job: Job = { from: source.site, to: target.site, move, checkMd5, jobs, signal };
  const top = await firstStep(source, target, options);

  if (move && !top.existing) {
    const named = source.link ?? source;
    const before = counts.stored;
    const watch = signal && { signal, onFile: () => void counts.stored++ };
    if (await renamed({ ...job, from: named.site }, { ...top, from: named.path }, watch)) {
      if (counts.stored === before) counts[top.source.kind === 'folder' ? 'folders' : 'stored']++;
      return;
    }
  }
  if (move && source.link) {
    throw invalid(`${source.link.site.show(source.link.path)} is a symbolic link; move what it leads to instead.`);
  }

  const plan = await makePlan(job, top);
  if (options.stopAtFirst && plan.problems.length > 0) {
    throw new DaemonError('IO_ERROR', `${plan.problems[0]} Nothing was changed.`);
  }
  const errors = await executePlan(job, plan, options);
  if (move && errors.length === 0) await removeFolders(job, plan);
  const [first, ...rest] = [...errors, ...plan.problems.map((problem) => new DaemonError('IO_ERROR', problem))];
  if (first === undefined) return;
  if (options.stopAtFirst || (rest.length === 0 && top.source.kind !== 'folder')) throw first;
  const shown = [first, ...rest.slice(0, MOST_FAILURES - 1)].map(messageOf).join(' ');
  const more = rest.length >= MOST_FAILURES ? ` (And ${rest.length + 1 - MOST_FAILURES} more.)` : '';
  const state = move ? 'was moved; the rest is still there' : 'was copied';
  throw new DaemonError('IO_ERROR', `Not all of ${job.from.show(top.from)} ${state}. ${shown}${more}`);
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

  const path = posix.join(target.path, name);
  const existing = inside ? there && (await target.site.stat(path)) : there;
  return { from: source.path, to: path, source: entry, existing };
}

async function renamed({ from, to }: Job, step: Step, watch?: Watch): Promise<boolean> {
  return from.id === to.id && from.rename(step.from, step.to, step.existing !== undefined, watch);
}

async function executePlan(job: Job, plan: Plan, options: TransferOptions): Promise<Error[]> {
  const { counts = noCounts() } = options;
  const errors: Error[] = [];
  const attempt = async (work: () => Promise<void>): Promise<void> => {
    job.signal?.throwIfAborted();
    if (errors.length >= (options.stopAtFirst ? 1 : MOST_FAILURES)) return;
    await work().catch((error: unknown) => errors.push(toError(error)));
  };
  counts.plannedFiles += plan.files.length;
  counts.plannedBytes += plan.files.reduce((sum, { source }) => sum + source.size, 0);

  const emptyFolders = plan.folders.filter(({ empty, existing }) => empty && !existing);
  await each(emptyFolders, job.jobs, ({ to }) => attempt(() => job.to.mkdirs(to)));
  await each(plan.files, job.jobs, (step) =>
    attempt(async () => {
      // A move stores even an equal file again: the target's copy may still be waiting for its upload.
      const worthComparing = !job.move || !options.overwrite;
      const likeness = worthComparing ? await compare(job, step) : 'different';
      if (step.existing && likeness === 'different' && !options.overwrite) {
        plan.problems.push(`${job.to.show(step.to)} exists with other contents, and --overwrite was not given.`);
      } else if (!job.move && (likeness === 'same' || (step.existing && !options.overwrite))) {
        counts.bytes += step.source.size;
        counts.skipped++;
      } else {
        if (job.move && (await renamed(job, step))) counts.bytes += step.source.size;
        else await send(job, step, counts);
        counts.stored++;
      }
    }),
  );
  job.signal?.throwIfAborted();
  return errors;
}

async function send(job: Job, { from, to, source, existing }: Step, counts: Counts): Promise<void> {
  const reading = await checkedRead(job.from, from, job.checkMd5);
  async function* counted(): AsyncIterable<Buffer> {
    for await (const chunk of reading.bytes) {
      job.signal?.throwIfAborted();
      counts.bytes += chunk.length;
      yield chunk;
    }
  }
  const { properties } = reading;
  const writing = { overwrite: existing !== undefined, properties, mtimeMs: job.move ? source.mtimeMs : undefined };
  await job.to.write(to, counted(), writing).finally(() => reading.close());
  if (job.move && !(await job.from.removeVersion(from, reading.version))) {
    throw new DaemonError('RESOURCE_CONFLICT', `${job.from.show(from)} changed while it was moved, so it was kept.`);
  }
}

async function removeFolders(job: Job, plan: Plan): Promise<void> {
  for (const { from } of plan.folders.toReversed()) {
    job.signal?.throwIfAborted();
    const removed = await job.from.removeEmptyFolder(from).catch((error: unknown) => {
      // What was left behind is the cause, and must be what the user hears of.
      if (plan.problems.length === 0) throw error;
    });
    if (removed || plan.problems.length > 0) continue;
    plan.problems.push(`${job.from.show(from)} has gained files since the move began.`);
  }
  // With no file to compare, the plan cannot have noticed that the folders just removed were also the target.
  if (plan.files.length === 0) await each(plan.folders, job.jobs, ({ to }) => job.to.mkdirs(to));
}
