import { LRUCache } from 'lru-cache';
import { parentPath } from '../../mounts/stores/paths.js';
import { NEVER, type Mount } from './mount.js';

const REMEMBERED = 30_000;

/** When paths were last changed through a mount, which outdates what was listed before. It hears of them until it is closed. */
export class Changes {
  readonly #mount: Mount;
  /** When a path changed with all below it and, by the path and a slash, when something below it did. */
  readonly #changedAt = new LRUCache<string, number>({
    maxSize: REMEMBERED,
    sizeCalculation: () => 1,
    dispose: (at, _, why) => {
      if (why === 'evict') this.#forgottenAt = at;
    },
  });
  #forgottenAt = NEVER;

  constructor(mount: Mount) {
    this.#mount = mount;
    mount.watchers.add(this.#changed);
  }

  /** Of the folder itself, such as its making. */
  lastOf(folder: string): number {
    return this.#changedAt.peek(folder) ?? NEVER;
  }

  /** At the folder, above it or below it. */
  lastAround(folder: string): number {
    let last = Math.max(this.#forgottenAt, this.lastOf(`${folder}/`));
    for (let path = folder; ; path = parentPath(path)) {
      last = Math.max(last, this.lastOf(path));
      if (path === '') return last;
    }
  }

  close(): void {
    this.#mount.watchers.delete(this.#changed);
  }

  readonly #changed = (path: string): void => {
    const now = this.#mount.machinery.now();
    this.#changedAt.set(path, now);
    for (let above = path; above !== '';) this.#changedAt.set(`${(above = parentPath(above))}/`, now);
  };
}
