import type { Attributes, FileEntry, FileVersion, Store } from '../../mounts/stores/store.js';
import type { BlockCache, Version } from '../cache/block-cache.js';
import type { ReadVersion, Write } from '../outbox/change.js';
import type { Outbox } from '../outbox/outbox.js';
import type { Draft } from '../staging/draft.js';
import type { StagingArea } from '../staging/staging-file.js';

/** Where a file's bytes stand. `Source` is another file. docs/architecture.md has the diagram. */
export type State<Source> =
  /** The store has them. A draft is then only a copy, for those who still read a file that is being removed. */
  | { readonly tag: 'clean'; readonly draft?: Draft }
  /** `urgent`: the next close must commit it, even through a descriptor that wrote nothing. */
  | { readonly tag: 'dirty'; readonly draft: Draft; readonly urgent: boolean }
  /** Dirty, and the draft's base is the stored version of another file. */
  | { readonly tag: 'copying'; readonly draft: Draft; readonly source: Source }
  /** The outbox has them, or is just being given `submitting`. */
  | { readonly tag: 'committing'; readonly draft: Draft; readonly submitting?: Write }
  /** They are with `dbfs uploads`. `final`: no later commit may be tried. */
  | { readonly tag: 'failed'; readonly draft: Draft; readonly error: Error; readonly final: boolean };

export interface OpenMode {
  readonly read: boolean;
  readonly write: boolean;
  /** It is read to be run, which takes the `x` bit in place of `r`. */
  readonly execute?: boolean;
  readonly append?: boolean;
}

/** One `open` of a file. */
export interface Opening {
  readonly id: number;
  readonly access: OpenMode;
  /** Undefined where a driver is not told. */
  readonly opener: number | undefined;
  /** The opener's, if the mount had a lease then. Undefined among them stands for those that cannot be told. */
  readonly ancestors: readonly (number | undefined)[];
  /**
   * How it has come by the bytes of the present version: through the kernel's `pages`, of which we do not hear, or by
   * `calls`. `outdated`: those were of a version that a lock's holder has left behind.
   */
  view: 'none' | 'pages' | 'calls' | 'outdated';
  hasLocked: boolean;
}

/** What a file needs of its mount. */
export interface Backing {
  readonly store: Store;
  readonly outbox: Outbox;
  readonly cache: BlockCache;
  readonly staging: StagingArea;
  readonly readVersion: ReadVersion;
  version(path: string, version: FileVersion): Version;
  withReadLock<T>(path: () => string, work: (path: string) => T | Promise<T>): Promise<T>;
}

/** What a file's bytes need to know of its place in the tree, and what they tell it. */
export interface Owner {
  readonly mount: Backing;
  readonly path: string;
  readonly location: string;
  readonly kind: FileEntry['kind'];
  readonly attributes: Attributes;
  readonly writable: boolean;
  readonly state: 'live' | 'unlinked' | 'stale';
  /** The store has just taken a change of the file. */
  onStored(): void;
  /** The file could not be stored and is closed, so its name goes back to what the store has. */
  onAbandoned(): void;
}
