/**
 * Lists both ends of a copy before anything is written.
 *
 * Names cannot always tell that two paths are one place: an account has many addresses, and any FUSE filesystem may
 * lead to it. So the plan is safe without them. It is finite, because it never sees its own output, and it is refused if
 * a file that it would replace is one of the files that it is to read.
 */
import { posix } from 'node:path';
import { invalid } from '../daemon-error.js';
import { each } from '../../base/each.js';
import { printable } from '../../base/printable.js';
import { linkTarget } from './listing.js';
import type { SiteEntry, Site } from './site.js';

/** A plan takes about 1 KB for each, and a daemon that ran out of memory would take the mount down with it. */
const MOST_ENTRIES = 500_000;

export interface Step {
  readonly from: string;
  readonly to: string;
  readonly source: SiteEntry;
  readonly existing: SiteEntry | undefined;
}

export interface Plan {
  readonly files: Step[];
  /** Parents come before their children. */
  readonly folders: (Step & { readonly empty: boolean })[];
  /** A sentence for each thing that is left out. */
  readonly problems: string[];
}

export interface Job {
  readonly from: Site;
  readonly to: Site;
  readonly move: boolean;
  readonly checkMd5: boolean;
  readonly jobs: number;
  readonly signal: AbortSignal | undefined;
}

export async function makePlan(job: Job, top: Step): Promise<Plan> {
  const plan: Plan = { files: [], folders: [], problems: [] };
  let level: Step[] = [];
  let entries = 0;

  const add = (step: Step): void => {
    if (++entries > MOST_ENTRIES) {
      const size = `more than ${MOST_ENTRIES.toLocaleString('en')} files and folders`;
      throw invalid(`${job.from.show(top.from)} holds ${size}, the limit for one source; name the things in it.`);
    }
    const problem = obstacle(job, step);
    if (problem) plan.problems.push(problem);
    else (step.source.kind === 'folder' ? level : plan.files).push(step);
  };

  const visit = async (folder: Step): Promise<void> => {
    job.signal?.throwIfAborted();
    const existing = new Map<string, SiteEntry>();
    if (folder.existing) for await (const entry of job.to.list(folder.to)) existing.set(entry.name, entry);
    let empty = true;
    for await (const entry of job.from.list(folder.from, true)) {
      job.signal?.throwIfAborted();
      if (entry.kind === 'left-out') {
        const blob = printable(`${job.from.show(folder.from).replace(/\/$/, '')}/${entry.name}`, 1200);
        plan.problems.push(`The blob ${blob} has a name that no file can have; copy it with an Azure tool.`);
        continue;
      }
      empty = false;
      const from = posix.join(folder.from, entry.name);
      const linked = entry.kind === 'symlink' && !job.move ? await linkTarget(job.from, from) : undefined;
      const source = linked?.kind === 'file' ? linked : entry;
      add({ from, to: posix.join(folder.to, entry.name), source, existing: existing.get(entry.name) });
    }
    plan.folders.push({ ...folder, empty });
  };

  add(top);
  while (level.length > 0) {
    const folders = level;
    level = [];
    await each(folders, job.jobs, visit);
  }
  refuseOverlap(job, plan.files);
  return plan;
}

function obstacle(job: Job, { from, to, source, existing }: Step): string | undefined {
  const name = job.from.show(from);
  if (source.kind === 'other') return `${name} is not a regular file with a UTF-8 name.`;
  if (source.kind === 'symlink') {
    return job.move ? `${name} is a symbolic link.` : `${name} is a symbolic link that does not lead to a file.`;
  }
  if (!existing || existing.kind === source.kind) return undefined;
  const kind = existing.kind === 'other' ? 'special file' : existing.kind;
  return `The ${source.kind} ${name} cannot replace the ${kind} ${job.to.show(to)}.`;
}

const nameSizeAndTime = ({ name, size, mtimeMs }: SiteEntry): string => `${name}/${size}/${Math.floor(mtimeMs / 1000)}`;
const identity = ({ version, size }: SiteEntry): string => `${size}:${version}`;

function refuseOverlap(job: Job, files: readonly Step[]): void {
  const relayed = files.some(({ source, existing }) => source.relayed || existing?.relayed);
  const key = relayed ? nameSizeAndTime : identity;
  const sources = new Map(files.map(({ from, source }) => [key(source), from]));
  for (const { to, source, existing } of files) {
    const twin = existing && sources.get(key(existing));
    if (!existing || twin === undefined) continue;
    // Copying a file over itself changes nothing.
    if (!job.move && key(existing) === key(source)) continue;
    const both = `${job.from.show(twin)} and ${job.to.show(to)}`;
    const verdict = relayed
      ? 'have one name, size and time, and may be the same file seen through another filesystem'
      : 'are the same file';
    throw invalid(`${both} ${verdict}, so nothing was changed.`);
  }
}
