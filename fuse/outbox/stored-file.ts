import type { FileVersion, Stat, Xattrs } from '../../mounts/stores/store.js';

/** What the store has under one name of a file. Each change is conditional on it, and updates it for the next. */
export class StoredFile {
  /** Where the store has it, while that differs from its name because a rename is queued. */
  path: string | undefined;
  /** The file was renamed before it was ever stored. Its version, if any, is that of the file which it replaces. */
  borrowed = false;
  /** A change has shown that the store has another writer's version. */
  overtaken = false;
  /** How many of its changes are in the outbox. */
  queued = 0;
  /** Why its last change did not get through. */
  failure: Error | undefined;
  version: FileVersion | undefined;
  /** It outlasts a delete, for those who still have the file open. */
  size = 0;
  /** Likewise. */
  xattrs: Xattrs | undefined;

  constructor(version?: FileVersion & Pick<Stat, 'xattrs'>) {
    this.setVersion(version);
  }

  get etag(): string | undefined {
    return this.version?.etag;
  }

  /** In the store, or on its way there. */
  get exists(): boolean {
    return this.version !== undefined || this.queued > 0;
  }

  setVersion(version: (FileVersion & Pick<Stat, 'xattrs'>) | undefined): void {
    this.version = version && { etag: version.etag, size: version.size, traits: version.traits };
    this.size = version?.size ?? this.size;
    if (version) this.xattrs = version.xattrs;
    this.overtaken = false;
  }

  /** The same bytes have a new ETag, as after a rename or a change of attributes. */
  retag(etag: string): void {
    this.version = { ...this.version, etag, size: this.size };
  }

  borrow({ version }: Stored): void {
    this.setVersion(version);
    this.borrowed = true;
  }
}

/** As all but the outbox see it. */
export type Stored = Readonly<StoredFile>;
