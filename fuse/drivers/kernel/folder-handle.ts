import { ignore } from '../../errors.js';
import type { FolderInode, Inode } from '../../tree/inode.js';
import type { Listed } from '../../tree/listing.js';
import { OpenFolder } from '../../calls/open-folder.js';
import type { Vfs } from '../../vfs.js';
import { direntSize, entryReply, writeDirent, zeroed } from './replies.js';

/** The rest of a longer listing is not held in memory, so a restart waits until its reader has got further. */
const MOST_HANDED_OVER = 250_000;

interface Entry {
  readonly name: string;
  readonly inode: Pick<Inode, 'ino' | 'kind'>;
}

export interface HandedFolder {
  readonly folder: FolderInode;
  /** Undefined if reading has not begun. */
  readonly window: { readonly start: number; readonly entries: Entry[] } | undefined;
}

/** It does not keep the inode in memory. */
const bare = ({ name, inode: { ino, kind } }: Entry): Entry => ({ name, inode: { ino, kind } });

async function* noPages(): AsyncGenerator<Listed[], void> {}

/** An open folder: a window that slides over one listing. An offset is the number of entries before it. */
export class FolderHandle {
  readonly #vfs: Vfs;
  readonly #folder: FolderInode;
  readonly #opened: OpenFolder;
  #pages: AsyncGenerator<Listed[], void> | undefined;
  #window: Entry[] = [];
  #start = 0;
  /** The window reaches the end of the listing. */
  #ended = false;
  #readingRest = false;
  /** An interrupted read goes on in the background, and the next must wait for it. */
  #turn: Promise<unknown> = Promise.resolve();

  constructor(vfs: Vfs, opened: OpenFolder) {
    this.#vfs = vfs;
    this.#folder = opened.folder;
    this.#opened = opened;
  }

  static takeOver(vfs: Vfs, { folder, window }: HandedFolder): FolderHandle {
    const handle = new FolderHandle(vfs, new OpenFolder(folder, undefined));
    if (!window) return handle;
    ({ start: handle.#start, entries: handle.#window } = window);
    handle.#pages = noPages();
    handle.#ended = true;
    return handle;
  }

  /** A listing cannot go on in another process, so this begins to read the rest of it, and says so until that is done. */
  obstacle(): string | undefined {
    if (!this.#pages || this.#ended) return undefined;
    if (!this.#readingRest) {
      this.#readingRest = true;
      this.#turn = this.#turn
        .then(() => this.#readRest())
        .catch(ignore)
        .then(() => (this.#readingRest = false));
    }
    return `the listing of ${this.#folder.location}`;
  }

  handOver(): HandedFolder {
    return { folder: this.#folder, window: this.#pages && { start: this.#start, entries: this.#window.map(bare) } };
  }

  close(): void {
    this.#opened.close();
  }

  read(offset: number, size: number): Promise<Buffer> {
    const reply = this.#turn.then(() => this.#slideTo(offset)).then(() => this.#encode(offset, size));
    this.#turn = reply.catch(ignore);
    return reply;
  }

  async #slideTo(offset: number): Promise<void> {
    const folder = this.#folder;
    const restart = !this.#pages || offset === 0 || offset < this.#start;
    if (restart) {
      this.#pages = this.#opened.pages();
      this.#ended = false;
      const dots = [
        { name: '.', inode: folder },
        { name: '..', inode: folder.parent ?? folder },
      ];
      this.#window = [...dots, ...((await this.#nextPage()) ?? [])];
      this.#start = 0;
    }
    while (offset >= this.#start + this.#window.length) {
      const page = await this.#nextPage();
      if (!page) return;
      this.#start += this.#window.length;
      this.#window = page;
    }
    // Only what was read for a restart makes a window this long.
    if (this.#window.length >= MOST_HANDED_OVER && offset - this.#start > MOST_HANDED_OVER / 2) {
      this.#window = this.#window.slice(offset - this.#start);
      this.#start = offset;
    }
  }

  async #readRest(): Promise<void> {
    while (this.#window.length < MOST_HANDED_OVER) {
      const page = await this.#nextPage();
      if (!page) return;
      this.#window = this.#window.concat(page.map(bare));
    }
  }

  async #nextPage(): Promise<Listed[] | undefined> {
    try {
      const page = await this.#pages?.next();
      if (page?.done === false) return page.value;
      this.#ended = true;
      return undefined;
    } catch (error) {
      // A generator that has thrown looks finished, which would pass for the end of the folder.
      this.#pages = undefined;
      throw error;
    }
  }

  #encode(offset: number, size: number): Buffer {
    const out = zeroed(size);
    let at = 0;
    for (let index = offset - this.#start; ; index++) {
      const entry = this.#window[index];
      const end = entry ? at + direntSize(entry.name) : Infinity;
      if (!entry || end > size) return out.subarray(0, at);
      const { name, inode } = entry;
      // Where the name has changed hands since it was listed, the kernel gets the name alone and looks it up.
      const present = this.#folder.children.get(name);
      if (present === inode) entryReply(present, this.#vfs.validity(present), out, at);
      writeDirent(out, at, name, inode, this.#start + index + 1);
      at = end;
    }
  }
}
