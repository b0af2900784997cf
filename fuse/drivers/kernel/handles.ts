/** The kernel's open files and folders. */
import { unusedId } from '../../../base/machine-clock.js';
import type { FileHandle } from '../../calls/file-handle.js';
import { OpenFolderRecord, type OpenFolder } from '../../calls/open-folder.js';
import { FsError } from '../../errors.js';
import type { Vfs } from '../../vfs.js';
import type { Writers } from '../writers.js';

interface OpenFile {
  readonly handle: FileHandle;
  readonly writers: Writers;
}

export interface HandedHandles {
  readonly files: [number, OpenFile][];
  readonly folders: [number, OpenFolderRecord][];
}

/** No process repeats another's numbers, and a number tells whether its handle could write. */
class HandleTable<T> extends Map<number, T> {
  #last = unusedId();

  add(handle: T, writes = false): number {
    const id = 2 * ++this.#last + Number(writes);
    this.set(id, handle);
    return id;
  }

  at(id: number): T {
    const handle = this.get(id);
    if (!handle) throw new FsError('EIO', 'It was open when the serving process crashed, and must be opened again.');
    return handle;
  }

  /** It went with a process that crashed, and had nothing to lose. */
  isLostReader(id: number): boolean {
    return id % 2 === 0 && !this.has(id);
  }
}

export class Handles {
  readonly files = new HandleTable<OpenFile>();
  readonly folders = new HandleTable<OpenFolder>();

  handOver(): HandedHandles {
    return { files: [...this.files], folders: [...this.folders].map(([id, folder]) => [id, folder.record]) };
  }

  takeOver(vfs: Vfs, { files, folders }: HandedHandles): void {
    for (const [id, file] of files) this.files.set(id, file);
    for (const [id, record] of folders) {
      const opened = vfs.reopenFolder(OpenFolderRecord.parse(record));
      if (opened) this.folders.set(id, opened);
    }
  }
}
