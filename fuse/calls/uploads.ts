/** What `dbfs uploads` shows and does: one entry for each file whose changes the store does not have. */
import { posix } from 'node:path';
import { endOf } from '../../mounts/stores/ranges.js';
import type { ByteRange, FileVersion } from '../../mounts/stores/store.js';
import { errorCode, FsError } from '../errors.js';
import type { Mount } from '../tree/mount.js';
import { baseReader, destinationOf, type Change, type Write } from '../outbox/change.js';
import type { Stored } from '../outbox/stored-file.js';
import type { Journal } from '../outbox/journal.js';
import { isGone, readSnapshot, survivingPieces, type ReadBase, type Snapshot } from '../staging/snapshot.js';

const CHUNK = 1024 * 1024;

interface UnsavedUpload {
  readonly id: number;
  readonly mountPoint: string;
  readonly path: string;
  readonly action: 'write' | 'rename' | 'delete';
  readonly size: number;
  readonly state: 'pending' | 'failed';
  readonly reason: string | undefined;
  readonly since: number;
}

interface UploadContents {
  readonly size: number;
  /** Ranges that the edit left as they were, in a version that is gone, and those that did not fit on the disk. They are given as zeros. */
  readonly missing: ByteRange[];
  readonly bytes: AsyncIterable<Buffer>;
}

type Group = [Change, ...Change[]];

const lastWrite = (group: Group): Write | undefined =>
  group.map(({ action }) => action).findLast((action) => action.kind === 'write');

const baseRanges = (snapshot: Snapshot): ByteRange[] =>
  snapshot.pieces.filter(({ at }) => at === 'base').map(({ offset, length }) => ({ offset, length }));

const goneRanges = (snapshot: Snapshot): ByteRange[] =>
  survivingPieces(snapshot)
    .filter(isGone)
    .map(({ offset, length }) => ({ offset, length }));

function withGone(reason: string | undefined, write: Write | undefined): string | undefined {
  const gone = write ? goneRanges(write.snapshot) : [];
  const [first, last] = [gone[0], gone.at(-1)];
  if (reason === undefined || !first || !last) return reason;
  return `${reason} Its bytes from ${first.offset} to ${endOf(last)} are not on this disk, which was too small for them.`;
}

export class Uploads {
  readonly #journal: Journal;
  readonly #mounts: () => Mount[];

  constructor(journal: Journal, mounts: () => Mount[]) {
    this.#journal = journal;
    this.#mounts = mounts;
  }

  list(): UnsavedUpload[] {
    return this.#groups().map((group) => {
      const [first] = group;
      const { action } = group.at(-1) ?? first;
      const write = lastWrite(group);
      const mounted = this.#mountOf(first) !== undefined;
      const other = action.kind.startsWith('rename') ? 'rename' : 'write';
      return {
        id: first.id,
        mountPoint: first.mount,
        path: posix.join(first.mount, destinationOf(action)),
        action: action.kind === 'delete' ? 'delete' : write ? 'write' : other,
        size: write?.snapshot.size ?? 0,
        state: first.failure || !mounted ? 'failed' : 'pending',
        reason: withGone(mounted ? first.reason : notMounted(first).message, write),
        since: first.since,
      };
    });
  }

  /** With `overwrite`, the file replaces whatever another writer has put there. */
  async retry(id: number, { overwrite }: { overwrite: boolean }): Promise<void> {
    const group = this.#find(id);
    const [first] = group;
    const mount = this.#mountOf(first);
    if (!mount) throw notMounted(first);
    if (overwrite && first.failure) await aimAtPresentVersions(group, mount);
    await mount.outbox.retry(first.file).catch((error: unknown) => {
      const code = errorCode(error);
      if (code !== 'ESTALE' && code !== 'EEXIST') throw error;
      const fix = 'retry it with --overwrite, save it or discard it';
      throw new FsError(code, `Upload ${id} would replace what another writer has stored; ${fix}.`);
    });
  }

  discard(id: number): void {
    const group = this.#find(id);
    const [first] = group;
    const mount = this.#mountOf(first);
    if (!mount) for (const change of group) this.#journal.end(change);
    else if (first.failure) mount.outbox.discard(first.file);
    else throw new FsError('EBUSY', `Upload ${id} is still being tried; to give it up, unmount with --force first.`);
  }

  async contents(id: number): Promise<UploadContents> {
    const group = this.#find(id);
    const [first] = group;
    const snapshot = lastWrite(group)?.snapshot;
    if (!snapshot) throw new FsError('EINVAL', `Upload ${id} has no bytes to save; retry it or discard it.`);
    const mount = this.#mountOf(first);
    const readBase = mount && baseReader(first.action.path, first.file, mount.readVersion);
    const [probe] = baseRanges(snapshot);
    const whole = !probe || (readBase && (await isThere(mount, first, probe)));
    const zeros: ReadBase = ({ length }) => Promise.resolve([Buffer.alloc(length)]);
    const kept = { ...snapshot, pieces: survivingPieces(snapshot).filter((piece) => !isGone(piece)) };
    const missing = [...(whole ? [] : baseRanges(snapshot)), ...goneRanges(snapshot)].sort(
      (a, b) => a.offset - b.offset,
    );
    return { size: snapshot.size, missing, bytes: stream(kept, whole && readBase ? readBase : zeros) };
  }

  #groups(): Group[] {
    const groups = new Map<Stored, Group>();
    for (const change of this.#journal.changes()) {
      const group = groups.get(change.file);
      if (group) group.push(change);
      else groups.set(change.file, [change]);
    }
    return [...groups.values()];
  }

  #find(id: number): Group {
    const group = this.#groups().find((changes) => changes.some((change) => change.id === id));
    if (!group) throw new FsError('ENOENT', `There is no upload ${id}; dbfs uploads lists them.`);
    return group;
  }

  #mountOf(change: Change): Mount | undefined {
    return this.#mounts().find((mount) => mount.point === change.mount && mount.store.id === change.store);
  }
}

function notMounted({ mount }: Change): FsError {
  if (mount === '') {
    const fix = "It ran on a storage URI under its caller's credential; move what is left, and discard this.";
    return new FsError('ENODEV', `This rename may be half done. ${fix}`);
  }
  return new FsError('ENODEV', `${mount} is not mounted on the source that this was written to; mount it again.`);
}

async function isThere(mount: Mount, { action, file }: Change, { offset }: ByteRange): Promise<boolean> {
  if (file.etag === undefined) return false;
  try {
    await mount.store.read(action.path, file.etag, { offset, length: 1 }, () => undefined);
    return true;
  } catch (error) {
    if (errorCode(error) !== 'ESTALE') throw error;
    return false;
  }
}

async function aimAtPresentVersions(group: Group, mount: Mount): Promise<void> {
  const present = async (path: string): Promise<FileVersion | undefined> => {
    const entry = await mount.store.stat(path);
    if (entry?.kind === 'folder') throw new FsError('EISDIR', `${mount.locate(path)} is a folder now.`);
    return entry;
  };
  const [{ action: first, file }] = group;
  if (first.kind === 'write') {
    const version = await present(first.path);
    const etag = version?.etag;
    if (etag !== file.etag && baseRanges(first.snapshot).length > 0) {
      throw new FsError('ESTALE', 'This upload is an edit of a version that is gone, and is no whole file; save it.');
    }
    if (etag !== file.etag) first.onlyAdds = false;
    file.setVersion(version);
  }
  for (const { action } of group) {
    if (action.kind === 'rename') action.target.setVersion(await present(action.to));
  }
}

async function* stream(snapshot: Snapshot, readBase: ReadBase): AsyncGenerator<Buffer> {
  for (let offset = 0; offset < snapshot.size; offset += CHUNK) {
    yield* await readSnapshot(snapshot, { offset, length: Math.min(CHUNK, snapshot.size - offset) }, readBase);
  }
}
