/**
 * Lists both ends of a copy before anything is written.
 *
 * Names cannot always tell that two paths are one place: an account has many addresses, and any FUSE filesystem may
 * lead to it. So the plan is safe without them. It is finite, because it never sees its own output, and it is refused if
 * a file that it would replace or delete is one of the files that it is to read.
 */
import { posix } from 'node:path';
import { printable } from '../../base/printable.js';
import { invalid } from '../daemon-error.js';
import type { CopyMemory } from './copy-memory.js';
import type { Filter } from './filter.js';
import { Inventory, MARKS } from './inventory.js';
import { linkTarget } from './listing.js';
import type { Counts } from './protocol.js';
import type { SiteEntry, Site } from './site.js';
import { walk, walkByFolder } from './walk.js';

/** About one request's worth. */
const SPARE_ENTRIES = 5000;
/** So few are listed sooner than a page of a target that may be a whole lake. */
const FEW_FOLDERS = 16;

export interface Step {
  readonly from: string;
  readonly to: string;
  readonly source: SiteEntry;
  readonly existing: SiteEntry | undefined;
}

export interface Job {
  readonly from: Site;
  readonly to: Site;
  readonly move: boolean;
  /** What only the target has is deleted. */
  readonly prune: boolean;
  readonly filter: Filter;
  readonly checkMd5: boolean;
  readonly jobs: number;
  readonly counts: Counts;
  readonly memory: CopyMemory | undefined;
  /** Makes it a dry run, and is told each change in place of its being made. */
  readonly report: ((line: string) => Promise<unknown>) | undefined;
  readonly signal: AbortSignal | undefined;
}

const parentOf = (path: string): string => path.slice(0, Math.max(0, path.lastIndexOf('/')));

/** It must be closed. */
export class Plan {
  readonly sources = new Inventory();
  readonly targets = new Inventory();
  /** A sentence for each thing that is left out. */
  readonly problems: string[] = [];
  /** The source's folders that have no place in the target, and those below them. */
  readonly blocked = new Set<string>();
  files = 0;
  bytes = 0;
  /** Files that only the target has, if those are to be deleted. */
  extras = 0;
  readonly #job: Job;
  readonly #top: Step;

  constructor(job: Job, top: Step) {
    this.#job = job;
    this.#top = top;
  }

  async make(): Promise<void> {
    const { source, existing } = this.#top;
    this.sources.add('', source);
    if (existing) this.targets.add('', existing);
    if (source.kind === 'folder' && (existing?.kind ?? 'folder') === 'folder') {
      await this.#listSource();
      if (existing) await this.#listTarget();
    }
    for await (const step of this.steps((problem) => this.problems.push(problem))) {
      this.#job.signal?.throwIfAborted();
      if (step.source.kind === 'folder') continue;
      this.files++;
      this.bytes += step.source.size;
      if (step.existing) this.#refuseOverlap(step.to, step.existing, this.#job.move ? undefined : step.source);
    }
    for await (const [path, entry] of this.#job.prune ? this.targets.entries() : []) {
      if (entry.kind === 'folder' || !this.isExtra(path, entry)) continue;
      this.extras++;
      this.#refuseOverlap(posix.join(this.#top.to, path), entry, undefined);
    }
  }

  /** Each file, and each empty folder that the target lacks. `vacant` is as in `Writing`. */
  async *steps(onProblem?: (problem: string) => void): AsyncGenerator<Step & { readonly vacant: number }, void> {
    const { blocked } = this;
    for await (const [path, source] of this.sources.entries()) {
      const [from, to] = [posix.join(this.#top.from, path), posix.join(this.#top.to, path)];
      const step = { from, to, source, existing: this.targets.get(path) };
      const isFolder = source.kind === 'folder';
      const isWanted = !isFolder || !this.sources.isEmpty(path) || this.#job.filter.selects(path, true);
      const problem = obstacle(this.#job, step);
      const isCutOff = path !== '' && blocked.has(parentOf(path));
      if (problem || isCutOff) {
        if (problem && isWanted && !isCutOff) onProblem?.(problem);
        if (isFolder) blocked.add(path);
      } else if (!isFolder || (isWanted && !step.existing && this.sources.isEmpty(path))) {
        yield { ...step, vacant: step.existing ? 0 : this.#vacantNames(path) };
      }
    }
  }

  isExtra(path: string, { kind }: SiteEntry): boolean {
    return this.#job.filter.selects(path, kind === 'folder') && !this.sources.get(path);
  }

  close(): void {
    this.sources.close();
    this.targets.close();
  }

  /** For a path that the target lacks. */
  #vacantNames(path: string): number {
    return path === '' || this.targets.get(parentOf(path)) ? 1 : 1 + this.#vacantNames(parentOf(path));
  }

  #listSource(): Promise<void> {
    const { from: site, filter, move, signal } = this.#job;
    const top = this.#top.from;
    return walk({ site, top, enters: (path) => filter.enters(path), signal }, async (path, entry) => {
      if (!(entry.kind === 'folder' ? filter.enters(path) : filter.selects(path, false))) return;
      if (entry.kind === 'left-out') {
        const blob = printable(`${site.show(top).replace(/\/$/, '')}/${path}`, 1200);
        this.problems.push(`The blob ${blob} has a name that no file can have; copy it with an Azure tool.`);
        return;
      }
      const linked = entry.kind === 'symlink' && !move ? await linkTarget(site, posix.join(top, path)) : undefined;
      this.sources.add(path, linked?.kind === 'file' ? linked : entry);
    });
  }

  async #listTarget(): Promise<void> {
    const { to: site, filter, prune, signal } = this.#job;
    const enters = (path: string): boolean => (prune ? filter.enters(path) : this.sources.get(path)?.kind === 'folder');
    const how = { site, top: this.#top.to, enters, signal };
    const add = (path: string, entry: SiteEntry): void => {
      if (entry.kind !== 'left-out') this.targets.add(path, entry);
    };
    if (prune) return walk(how, add);
    if (!site.walk || this.sources.folders <= FEW_FOLDERS) return walkByFolder(how, add);
    // The target may hold far more than the source, or folders that are closed to us. Then only the source's are listed.
    await walk(how, (path, entry) => {
      if (this.targets.size > 2 * this.sources.size + SPARE_ENTRIES) throw new RangeError('Most of it is not needed.');
      add(path, entry);
    }).catch(() => walkByFolder(how, add));
  }

  /** `harmless`: copying a file over itself changes nothing. */
  #refuseOverlap(to: string, existing: SiteEntry, harmless: SiteEntry | undefined): void {
    const relayed = this.sources.relayed || this.targets.relayed;
    const mark = relayed ? 'looks' : 'identity';
    if (harmless && MARKS[mark](harmless) === MARKS[mark](existing)) return;
    const twin = this.sources.twinOf(existing, mark);
    if (twin === undefined) return;
    const both = `${this.#job.from.show(posix.join(this.#top.from, twin))} and ${this.#job.to.show(to)}`;
    const verdict = relayed
      ? 'have one name, size and time, and may be the same file seen through another filesystem'
      : 'are the same file';
    throw invalid(`${both} ${verdict}, so nothing was changed.`);
  }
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
