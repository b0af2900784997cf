/**
 * Folders that the kernel still knows by id, and for which there is no room in memory.
 *
 * A working directory, a bind mount or an `O_PATH` descriptor has only its folder's id, and nothing tells which ids are
 * used so. A notice that makes the kernel forget a folder would cut them off, and so would a new id for its name. So the
 * id stays valid on disk until the kernel forgets it by itself. The file outlasts a restart or a crash, as the mount
 * does. It is never synced, since what ends the machine ends the mount too.
 */
import Sqlite from 'better-sqlite3';
import { closeSync, openSync, rmSync } from 'node:fs';
import type { Logger } from 'pino';

export interface ParkedFolder {
  readonly id: number;
  readonly ino: number;
  readonly parent: number;
  readonly name: string;
  readonly kernelRefs: number;
  readonly mode: number | null;
  readonly uid: number | null;
  readonly gid: number | null;
}

const TABLE = `CREATE TABLE IF NOT EXISTS folders (
  id INTEGER PRIMARY KEY, ino INTEGER NOT NULL, parent INTEGER NOT NULL, name TEXT NOT NULL, kernelRefs INTEGER NOT NULL,
  mode INTEGER, uid INTEGER, gid INTEGER, UNIQUE (parent, name)) STRICT`;

function removeFiles(file: string): void {
  for (const suffix of ['', '-wal', '-shm']) rmSync(file + suffix, { force: true });
}

export class ParkedFolders {
  readonly #database: Sqlite.Database;
  readonly #log: Logger;
  readonly #insert: Sqlite.Statement<[ParkedFolder]>;
  readonly #delete: Sqlite.Statement<[number]>;
  readonly #byId: Sqlite.Statement<[number], ParkedFolder>;
  readonly #byName: Sqlite.Statement<[number, string], ParkedFolder>;
  #isEmpty: boolean;

  /** `isNewMount`: the ids in the file were those of another mount. */
  constructor(file: string, isNewMount: boolean, log: Logger) {
    if (isNewMount) removeFiles(file);
    closeSync(openSync(file, 'a', 0o600));
    const database = (this.#database = new Sqlite(file));
    database.exec(`PRAGMA synchronous = OFF; PRAGMA journal_mode = WAL; PRAGMA cache_size = -2048; ${TABLE}`);
    this.#log = log;
    this.#insert = database.prepare(
      'INSERT OR REPLACE INTO folders VALUES (@id, @ino, @parent, @name, @kernelRefs, @mode, @uid, @gid)',
    );
    this.#delete = database.prepare('DELETE FROM folders WHERE id = ?');
    this.#byId = database.prepare('SELECT * FROM folders WHERE id = ?');
    this.#byName = database.prepare('SELECT * FROM folders WHERE parent = ? AND name = ?');
    this.#isEmpty = !database.prepare('SELECT 1 FROM folders').get();
  }

  /** False if the disk did not take them. */
  add(folders: readonly ParkedFolder[]): boolean {
    this.#isEmpty = false;
    return this.#write(() => folders.forEach((folder) => this.#insert.run(folder)));
  }

  remove(id: number): void {
    this.#write(() => this.#delete.run(id));
  }

  byId(id: number): ParkedFolder | undefined {
    return this.#isEmpty ? undefined : this.#byId.get(id);
  }

  byName(parent: number, name: string): ParkedFolder | undefined {
    return this.#isEmpty ? undefined : this.#byName.get(parent, name);
  }

  /** For when the mount has ended. */
  destroy(): void {
    this.#database.close();
    removeFiles(this.#database.name);
  }

  #write(change: () => void): boolean {
    try {
      this.#database.transaction(change)();
      return true;
    } catch (error) {
      this.#log.warn({ err: error }, 'Folders cannot be recorded on disk, so they stay in memory');
      return false;
    }
  }
}
