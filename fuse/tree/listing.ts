/** Reading a folder in the order of its keys, from pages that are fetched as the reader needs them. */
import { LEASE_PREFIX } from '../../mounts/stores/leases.js';
import { listingKey } from '../../mounts/stores/paths.js';
import type { Entry, ListPage, TimedPage } from '../../mounts/stores/store.js';
import type { FolderInode, Inode, Walker } from './inode.js';
import { ListedPages, PackedRows, type Page, type Row, type Span } from './listed-pages.js';
import { NEVER } from './mount.js';

const BATCH = 1000;

export interface Listed {
  /** Its place in the listing, whatever else the folder holds. */
  readonly key: string;
  readonly name: string;
  /** What had the name when it was read. It may have moved on since. */
  readonly inode: Inode;
}

/** A reader that has a way of its own to a folder's first page, and is never answered from an older listing. */
export interface PageSource {
  firstPage(): Promise<TimedPage | undefined>;
  /** Hears of each page that was fetched for it. */
  onPage(page: ListPage): void;
}

const byKey = (a: Row, b: Row): number => (a.key < b.key ? -1 : 1);

/** Should a store give a key too late for its order, it gets a place after `after` and is not lost. */
const placeAfter = (after: string, key: string): string => (key > after ? key : `${after}\0${key}`);
const nameOf = (key: string): string => key.slice(key.lastIndexOf('\0') + 1, key.endsWith('/') ? -1 : undefined);

function pagesOf(folder: FolderInode): ListedPages {
  return (folder.pages ??= new ListedPages(folder.shared.inodes.listings)).follow(folder.path);
}

/** Whether the children that are known are all there are. */
export function isComplete(folder: FolderInode, question: 'list' | 'missing'): boolean {
  if (folder.role === 'scaffold') return true;
  return folder.listedAt > folder.droppedAt && folder.mount.isFresh(question, folder.listedAt);
}

/** What is known to have the name, however old that is. An inode that was dropped is made again from its listing. */
export function knownChild(folder: FolderInode, name: string): Inode | undefined {
  const child = folder.children.get(name);
  if (child || !folder.pages || folder.state !== 'live') return child;
  const found = pagesOf(folder).find(name);
  const entry = found?.rows.entryAt(found.index);
  return found && entry && folder.shared.inodes.observe(folder, entry, found.page.at);
}

/** One pass over a folder. All that it gives was in the folder at some time since it began. It must be closed. */
export class Listing {
  readonly #folder: FolderInode;
  /** Until the first page is needed. */
  #walker: Walker | undefined;
  readonly #source: PageSource | undefined;
  readonly #turn: number;

  constructor(folder: FolderInode, walker?: Walker, source?: PageSource) {
    const pages = pagesOf(folder);
    this.#folder = folder;
    this.#walker = walker;
    this.#source = source;
    this.#turn = ++pages.turn;
    pages.readers++;
  }

  /** Fetches the first pages, until they hold this many entries or half of the memory for listings. */
  async load(entries: number): Promise<void> {
    let bytes = this.#folder.shared.inodes.listings.capacity / 2;
    for (let after: string | undefined = ''; after !== undefined && entries > 0 && bytes > 0;) {
      after = await this.#withRowsAfter(after, (rows, _page, last) => {
        entries -= rows.length;
        bytes -= rows.bytes;
        return last;
      });
    }
  }

  /** The entries that follow a key, which need not exist. '' is before the first, and only the end gives none. */
  async read(key: string, most: number): Promise<Listed[]> {
    const folder = this.#folder;
    const found: Listed[] = [];
    for (let after: string | undefined = key; after !== undefined && found.length === 0;) {
      const start: string = after;
      after = await this.#withRowsAfter(start, (rows, page, last) => {
        const end = last === undefined ? rows.length : rows.indexAfter(last);
        for (let index = rows.indexAfter(start); index < end && found.length < most; index++) {
          const key = rows.keyAt(index);
          const name = nameOf(key);
          const child = folder.children.get(name);
          const entry = child ? undefined : rows.entryAt(index);
          const inode = entry ? folder.shared.inodes.observe(folder, entry, page.at) : child;
          if (inode) found.push({ key, name, inode });
          // Making an inode can drop another, and with it the page.
          if (entry && inode && !folder.shared.inodes.listings.rows.has(page)) break;
        }
        return last;
      });
    }
    return found;
  }

  close(): void {
    pagesOf(this.#folder).readers--;
  }

  /** `use` runs while the page is in the cache, so that no drop of an inode has outdated it. */
  async #withRowsAfter<T>(key: string, use: (rows: PackedRows, page: Page, last: string | undefined) => T): Promise<T> {
    const [folder, walker] = [this.#folder, this.#walker];
    this.#walker = undefined;
    const isAhead = walker && (await folder.planner?.isListedAhead(folder, walker, 'list'));
    if (isAhead && folder.listedAt > folder.droppedAt) listChildren(folder, this.#turn);
    for (;;) {
      folder.assertLive();
      const { span, last } = pagesOf(folder).after(key);
      const { page } = span;
      const serves = page && (page.isAhead ? page.turn === this.#turn : page.turn >= this.#turn);
      const rows = serves ? folder.shared.inodes.listings.rows.get(page) : undefined;
      if (page && rows) return use(rows, page, last);
      if (this.#source ? folder.role === 'scaffold' : isComplete(folder, 'list')) listChildren(folder);
      else await fetchPage(folder, span, this.#turn, this.#source);
    }
  }
}

/** A folder's entries a batch at a time, so that its size does not matter to memory. */
export async function* listFolder(
  folder: FolderInode,
  walker?: Walker,
  source?: PageSource,
): AsyncGenerator<Listed[], void> {
  const listing = new Listing(folder, walker, source);
  try {
    for (let batch = await listing.read('', BATCH), last; (last = batch.at(-1));) {
      yield batch;
      batch = await listing.read(last.key, BATCH);
    }
  } finally {
    listing.close();
  }
}

/** What the cached pages have on one side of a key, or from one end, however old. It is good only for a guess. */
export function* listedBeside(folder: FolderInode, step: 1 | -1, key?: string): Generator<Inode, void> {
  for (let from: string | undefined = key ?? (step === 1 ? '' : '\uffff'); from !== undefined && folder.pages;) {
    const span: Span | undefined = step === 1 ? pagesOf(folder).after(from).span : pagesOf(folder).spanOf(from);
    const rows = span?.page && folder.shared.inodes.listings.rows.peek(span.page);
    if (!span || !rows) return;
    for (let index = rows.indexAfter(from) + Math.min(step, 0); index >= 0 && index < rows.length; index += step) {
      const child = rows.keyAt(index) === key ? undefined : knownChild(folder, nameOf(rows.keyAt(index)));
      if (child) yield child;
    }
    from = step === 1 ? pagesOf(folder).after(span.after).last : span.after;
  }
}

/** Takes in a whole folder that came with the listing of a tree, unless the folder has a later one. */
export function takeListed(folder: FolderInode, { page, at }: TimedPage): void {
  const pages = pagesOf(folder);
  const { span } = pages.after('');
  if (folder.state !== 'live' || at <= Math.max(folder.listedAt, span.page?.at ?? NEVER)) return;
  const { rows } = observePage(folder, page, '', at);
  if (at < pages.lostAt) return;
  // It is newer than the page that it replaces, so it serves the same readers.
  pages.insert(span, { turn: 0, ...span.page, at }, new PackedRows(rows), undefined);
  pages.leftOut = page.leftOut && new Map([['', page.leftOut]]);
  completeListing(folder, at);
}

/** Lists the page that a name belongs to, or the next one on the way there. */
export async function listPageOf(folder: FolderInode, name: string): Promise<void> {
  const pages = pagesOf(folder);
  await fetchPage(folder, pages.spanOf(name) ?? pages.after('').span, Infinity);
}

/** The blobs that the folder's last listing could not show, by their names from the folder on. */
export async function leftOutOf(folder: FolderInode): Promise<string[]> {
  const names = await Promise.all([...(folder.pages?.leftOut?.values() ?? [])].map((leftOut) => leftOut()));
  return [...new Set(names.flat())];
}

function listChildren(folder: FolderInode, aheadOf?: number): void {
  const pages = pagesOf(folder);
  const rows = [...folder.children].map(([name, { kind }]) => ({ key: listingKey({ name, kind }), entry: undefined }));
  const page = { at: folder.listedAt, turn: aheadOf ?? pages.turn, isAhead: aheadOf !== undefined };
  pages.insert(pages.after('').span, page, new PackedRows(rows.sort(byKey)), undefined);
}

/** Fetches a page for the readers of `turn` and later. It is thrown away if it has been overtaken. */
async function fetchPage(folder: FolderInode, span: Span, turn: number, source?: PageSource): Promise<void> {
  const { mount, path } = folder;
  const { inodes, now } = folder.shared;
  const { continuations } = inodes.listings;
  const ready = continuations.get(span);
  const continued = ready && ready.turn >= turn ? ready : undefined;
  const servesTurn = continued?.turn ?? pagesOf(folder).turn;
  const next = continued?.next ?? span.resume;
  continuations.delete(span);
  const fetched = await mount.withReadLock(
    () => folder.path,
    async (present) => {
      if (present !== path) return undefined;
      // It may be older than another reader's call.
      const early = !next && pagesOf(folder).readers === 1 ? await source?.firstPage() : undefined;
      return early ?? { at: now(), page: await (next ? next() : mount.store.list(path)) };
    },
  );
  folder.assertLive();
  if (!fetched || folder.path !== path) return;
  const { page } = fetched;
  const calledAt = [...(continued?.calledAt ?? []), fetched.at];
  const at = calledAt[page.askedIn ?? Infinity] ?? fetched.at;
  const pages = pagesOf(folder);
  const { rows, last } = observePage(folder, page, span.after, at);
  if (at < pages.lostAt) return;
  source?.onPage(page);
  const reachedAt = Math.min(span.reachedAt, at);
  const end =
    last === undefined ? undefined : { after: last, resume: page.resume ?? page.next, reachedAt, page: undefined };
  pages.insert(span, { at, turn: servesTurn }, new PackedRows(rows), end);
  if (span.after === '') pages.leftOut = undefined;
  if (page.leftOut) (pages.leftOut ??= new Map()).set(span.after, page.leftOut);
  if (end && page.next) continuations.set(end, { next: page.next, calledAt, turn: servesTurn });
  else completeListing(folder, reachedAt);
}

/** Takes a page into the tree. Its rows include the children that the store did not know yet when it was asked. */
function observePage(
  folder: FolderInode,
  page: ListPage,
  after: string,
  at: number,
): { rows: Row[]; last: string | undefined } {
  const rows: Row[] = [];
  const unlisted = [...folder.children].filter(([name, child]) => outlastsListing(folder, name, child, at));
  const shown = new Set<string>();
  let last = after;
  const pages = pagesOf(folder);
  for (const entry of page.entries) {
    if (at < pages.lostAt) break;
    const key = placeAfter(after, listingKey(entry));
    if (key > last) last = key;
    if (isLease(folder, entry)) continue;
    const inode = folder.shared.inodes.observe(folder, entry, at);
    if (!inode) continue;
    rows.push({ key, entry: inode.confirmedAt === at && !inode.local && inode.linkCount === 1 ? entry : undefined });
    if (unlisted.length > 0) shown.add(entry.name);
  }
  for (const [name, { kind }] of unlisted) {
    const key = listingKey({ name, kind });
    if (key > after && (key <= last || !page.next) && !shown.has(name)) rows.push({ key, entry: undefined });
  }
  return { rows: rows.sort(byKey), last: page.next && last };
}

export function isLease({ mount }: FolderInode, { name }: Entry): boolean {
  return name.startsWith(LEASE_PREFIX) && mount.store.leases !== undefined;
}

function outlastsListing(folder: FolderInode, name: string, child: Inode, at: number): boolean {
  return (
    child.local || (folder.named(name) ?? child).confirmedAt > at || (child.kind === 'folder' && child.holdsLocalWork)
  );
}

/** Every key has been listed at this time or later, so a child that was last seen before it is gone. */
function completeListing(folder: FolderInode, at: number): void {
  for (const [name, child] of folder.children) {
    if ((folder.named(name) ?? child).confirmedAt < at && !child.local)
      folder.shared.inodes.observeMissing(folder, name, at);
  }
  folder.listedAt = Math.max(folder.listedAt, at);
}
