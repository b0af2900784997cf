/**
 * Lists a folder, or the whole tree below one, once single questions there have cost as much as that listing.
 *
 * Each question pays into the account of every folder above it. The sum fades as fast as an answer gets old, so it tells how
 * many requests a listing would spare. A page costs by its length, and twice as much each time that it fails the question
 * for which it was bought. So at the top of a huge tree, or where an ACL refuses, few are wasted, and lower folders take over.
 *
 * What is listed enters the tree as any listing does, with the time of its request. The freshness rules say whom it answers.
 */
import { LRUCache } from 'lru-cache';
import pTimeout from 'p-timeout';
import { childPath } from '../../mounts/stores/paths.js';
import type { TreePages } from '../../mounts/stores/store.js';
import { ignore } from '../errors.js';
import type { Changes } from '../tree/changes.js';
import { foldersAbove, type FolderInode, type Inode } from '../tree/inode.js';
import { knownChild, listPageOf, takeListed } from '../tree/listing.js';
import type { Mount } from '../tree/mount.js';

/** In requests, for a page and for each name on it. */
const PRICE = { page: 1.5, name: 1 / 500 } as const;
const NAMES_PER_PAGE = 5000;
/** One name says less than a listed folder does of what comes next, so it takes three to buy a page. */
const WORTH_OF_A_NAME = 0.7;
/** Names in one subfolder or two do not speak for the rest of a tree. */
const TURNS_FOR_A_TREE = 2;
const IDLE_MS = 60_000;
const LONGEST_WAIT_MS = 5_000;

interface Account {
  paid: number;
  paidAt: number;
  /** What its last page cost, and that of any subfolder, which is the best guess for the others. */
  price?: number;
  priceBelow?: number;
  /** The subfolder of the last question, and how often that has changed. */
  via?: FolderInode;
  turns: number;
}

export class ListAhead {
  readonly #mount: Mount;
  readonly #changes: Changes;
  readonly #accounts = new LRUCache<string, Account>({ max: 1024 });
  /** Those of more than one page. Each may hold two pages of folders that are not whole yet. */
  readonly #trees = new LRUCache<string, TreePages>({ max: 8, ttl: IDLE_MS, ttlAutopurge: true });
  readonly #underWay = new Map<FolderInode, Promise<void>>();

  constructor(mount: Mount, changes: Changes) {
    this.#mount = mount;
    this.#changes = changes;
  }

  get countUnderWay(): number {
    return this.#underWay.size;
  }

  /** The store had to be asked about one name, and a listing's answer would have lasted this long. */
  missed(folder: FolderInode, name: string, lastsMs: number): void {
    if (lastsMs === 0 || this.underWay(folder)) return;
    const above = foldersAbove(folder);
    this.pay(above, folder, WORTH_OF_A_NAME, lastsMs);
    const own = this.#credit(this.#account(folder, 'page'), WORTH_OF_A_NAME, lastsMs);
    const top = this.dueAmong(above.filter((each) => this.#account(each).turns >= TURNS_FOR_A_TREE));
    if (top) return void this.listTree(top, folder, lastsMs);
    if (own.paid < PRICE.page + Math.min(folder.children.size, NAMES_PER_PAGE) * PRICE.name) return;
    own.paid = 0;
    this.listPage(folder, name);
  }

  /** `above` leads down to the folder's parent. */
  pay(above: readonly FolderInode[], folder: FolderInode, worth: number, lastsMs: number): void {
    above.forEach((each, depth) => {
      const account = this.#credit(this.#account(each), worth, lastsMs);
      const via = above[depth + 1] ?? folder;
      if (account.via && account.via !== via) account.turns++;
      account.via = via;
    });
  }

  /** The first whose tree has been paid for, if its names cost so many times as much. */
  dueAmong(folders: readonly FolderInode[], times = 1): FolderInode | undefined {
    return folders.find(
      (folder) => this.#account(folder).paid - PRICE.page >= times * (this.#priceOf(folder) - PRICE.page),
    );
  }

  /** Whether the last tree that was listed beside this folder was of use, and cost little more than one folder does. */
  hasSmallTree({ parent }: FolderInode): boolean {
    return ((parent && this.#account(parent).priceBelow) ?? Infinity) < 2 * PRICE.page;
  }

  /** Settles when what is being listed of the folder is in, or is not worth waiting for. Never rejects. */
  underWay(folder: FolderInode): Promise<void> | undefined {
    for (let at: FolderInode | undefined = folder; at && this.#underWay.size > 0; at = at.parent) {
      if (this.#underWay.has(at)) return this.#underWay.get(at);
    }
    return undefined;
  }

  listPage(folder: FolderInode, name: string): void {
    void this.#start(folder, () => listPageOf(folder, name));
  }

  /** Lists the page of the tree where `wanted` lies. */
  listTree(top: FolderInode, wanted: FolderInode, lastsMs: number): Promise<void> {
    return this.#start(top, async () => {
      const [account, price] = [this.#account(top), this.#priceOf(top)];
      const names = (await this.#takeTree(top, wanted).catch(ignore)) ?? 0;
      const cost = PRICE.page + names * PRICE.name;
      account.paid = 0;
      account.price = this.#mount.machinery.now() - wanted.listedAt < lastsMs ? cost : 2 * Math.max(price, cost);
      if (top.parent) this.#account(top.parent).priceBelow = account.price;
    });
  }

  /** Resolves to the number of names that were listed. */
  async #takeTree(top: FolderInode, wanted: FolderInode): Promise<number> {
    const [mount, topPath] = [this.#mount, top.path];
    const tree = this.#trees.get(topPath) ?? mount.store.listTree?.(topPath, mount.machinery.now);
    if (!tree) return 0;
    this.#trees.delete(topPath);
    const { folders, count } = await tree.around(wanted.path);
    if (folders[0]?.names.length !== 0) this.#trees.set(topPath, tree);
    const listed = new Set<FolderInode>();
    for (const { names, ...page } of folders) {
      const folder = await this.#reach(top, names, listed);
      if (!folder) continue;
      listed.add(folder);
      const listedPath = names.reduce(childPath, topPath);
      await mount.withReadLock(
        () => folder.path,
        (path) => path === listedPath && this.#changes.lastAround(path) < page.at && takeListed(folder, page),
      );
    }
    return count;
  }

  /** A folder on the way that is too large to be whole is listed by itself. */
  async #reach(top: FolderInode, names: readonly string[], listed: Set<FolderInode>): Promise<FolderInode | undefined> {
    let folder = top;
    for (const name of names) {
      if (!knownChild(folder, name) && !listed.has(folder))
        await listPageOf(folder, name).then(() => listed.add(folder));
      const child: Inode | undefined = knownChild(folder, name);
      if (child?.kind !== 'folder' || child.role !== 'plain') return undefined;
      folder = child;
    }
    return folder;
  }

  #start(folder: FolderInode, list: () => Promise<void>): Promise<void> {
    let done = this.#underWay.get(folder);
    if (done) return done;
    const listed = list()
      .catch(ignore)
      .then(() => void this.#underWay.delete(folder));
    this.#underWay.set(folder, (done = pTimeout(listed, { milliseconds: LONGEST_WAIT_MS, fallback: ignore })));
    return done;
  }

  #priceOf(folder: FolderInode): number {
    return this.#account(folder).price ?? (folder.parent && this.#account(folder.parent).priceBelow) ?? PRICE.page;
  }

  #credit(account: Account, worth: number, lastsMs: number): Account {
    const now = this.#mount.machinery.now();
    account.paid = account.paid * Math.exp((account.paidAt - now) / lastsMs) + worth;
    account.paidAt = now;
    return account;
  }

  #account({ id }: FolderInode, of: 'tree' | 'page' = 'tree'): Account {
    const [key, now] = [`${id} ${of}`, this.#mount.machinery.now()];
    let account = this.#accounts.get(key);
    if (!account || now - account.paidAt > IDLE_MS)
      this.#accounts.set(key, (account = { paid: 0, paidAt: now, turns: 0 }));
    return account;
  }
}
