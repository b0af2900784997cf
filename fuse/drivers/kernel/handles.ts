/** The kernel's open files and folders. No process repeats another's numbers. */
import { unusedId } from '../../../base/machine-clock.js';
import type { FileHandle } from '../../calls/file-handle.js';
import type { OpenFolder } from '../../calls/open-folder.js';
import { FsError } from '../../errors.js';
import type { Vfs } from '../../vfs.js';
import { PageUse } from '../page-use.js';
import { Writers } from '../writers.js';
import type { DriverRecord } from './driver-record.js';

interface OpenFile {
  readonly handle: FileHandle;
  readonly writers: Writers;
}

type HandlesRecord = Pick<DriverRecord, 'files' | 'folders' | 'suspectPages'>;

class HandleTable<T> extends Map<number, T> {
  at(id: number): T {
    const handle = this.get(id);
    if (!handle) throw new FsError('EIO', 'It was open when the serving process crashed, and must be opened again.');
    return handle;
  }
}

export class Handles {
  readonly files = new HandleTable<OpenFile>();
  readonly folders = new HandleTable<OpenFolder>();
  readonly pageUse = new PageUse();
  #lastFolder = unusedId();

  addFolder(folder: OpenFolder): number {
    this.folders.set(++this.#lastFolder, folder);
    return this.#lastFolder;
  }

  get record(): HandlesRecord {
    return {
      files: [...this.files].map(([id, { handle, writers }]) => {
        const { opener, pending, anonymous, mapped } = writers;
        const processes = pending.filter((writer) => typeof writer === 'number');
        const tables = pending.filter((writer) => typeof writer === 'bigint');
        return { id, direct: this.pageUse.isDirect(handle), opener, processes, tables, anonymous, mapped };
      }),
      folders: [...this.folders].map(([id, { record }]) => ({ id, open: record })),
      suspectPages: [...this.pageUse.suspect],
    };
  }

  /** What was open on a mount that is gone is left out, and fails as after a crash. */
  restore(vfs: Vfs, handles: ReadonlyMap<number, FileHandle>, { files, folders, suspectPages }: HandlesRecord): void {
    for (const id of suspectPages) this.pageUse.suspect.add(id);
    for (const { id, direct, opener, processes, tables, anonymous, mapped } of files) {
      const handle = handles.get(id);
      if (!handle) continue;
      const writers = Object.assign(new Writers(opener), { anonymous, mapped });
      for (const writer of [...processes, ...tables]) writers.known.add(writer);
      if (direct) this.pageUse.markDirect(handle);
      this.files.set(id, { handle, writers });
    }
    for (const { id, open } of folders) {
      const opened = vfs.reopenFolder(open);
      if (opened) this.folders.set(id, opened);
    }
  }
}
