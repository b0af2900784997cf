/** The folders that users have made under /mnt and its like, outside any mount. Notebooks make one before they mount there. */
import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Logger } from 'pino';
import { z } from 'zod';
import { codeOf } from '../../base/thrown.js';
import { isInMountFolder } from '../../mounts/definition/mount-point.js';
import { FsError } from '../errors.js';

const MOST_FOLDERS = 1000;

export class MadeFolders {
  readonly #file: string;
  #paths: readonly string[] = [];

  constructor(stateDir: string, log: Logger) {
    this.#file = join(stateDir, 'made-folders.json');
    try {
      this.#paths = z.array(z.string().refine(isInMountFolder)).parse(JSON.parse(readFileSync(this.#file, 'utf8')));
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') log.warn({ file: this.#file }, 'The folders outside any mount cannot be read');
    }
  }

  get paths(): readonly string[] {
    return this.#paths;
  }

  add(path: string): void {
    if (this.#paths.length >= MOST_FOLDERS) {
      throw new FsError('ENOSPC', `At most ${MOST_FOLDERS} folders can lie outside any mount.`);
    }
    this.#save([...this.#paths, path]);
  }

  forget(isGone: (path: string) => boolean): void {
    if (this.#paths.some(isGone)) this.#save(this.#paths.filter((path) => !isGone(path)));
  }

  #save(paths: readonly string[]): void {
    writeFileSync(`${this.#file}.new`, JSON.stringify(paths), { mode: 0o600, flush: true });
    renameSync(`${this.#file}.new`, this.#file);
    this.#paths = paths;
  }
}
