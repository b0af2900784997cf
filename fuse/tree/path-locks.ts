import { isWithin } from '../../mounts/stores/paths.js';
import { Deferred } from '../../base/deferred.js';

interface Claim {
  readonly paths: readonly string[];
  readonly exclusive: boolean;
  readonly released: Deferred;
}

function excludes(claim: Claim, other: Claim): boolean {
  return claim.exclusive && other.paths.some((path) => claim.paths.some((folder) => isWithin(path, folder)));
}

/**
 * Keeps a path meaning the same thing while a request about it is under way.
 *
 * An exclusive claim covers everything below its paths. Claims are served in order of arrival and each takes all of its
 * paths at once, so none starves and none deadlocks. A holder must not make a second claim.
 */
export class PathLocks {
  readonly #claims = new Set<Claim>();

  /** The first path of each exclusive claim, held or waited for. */
  get changing(): string[] {
    return [...this.#claims].flatMap(({ exclusive, paths }) => (exclusive ? paths.slice(0, 1) : []));
  }

  /** `paths` is asked again after a wait, because the wait may have been for a rename of a parent. */
  async hold<T>(mode: 'shared' | 'exclusive', paths: () => string[], work: () => T | Promise<T>): Promise<T> {
    for (;;) {
      const claim: Claim = { paths: paths(), exclusive: mode === 'exclusive', released: new Deferred() };
      const earlier = [...this.#claims].filter((other) => excludes(claim, other) || excludes(other, claim));
      this.#claims.add(claim);
      try {
        if (earlier.length > 0) {
          await Promise.all(earlier.map((other) => other.released.promise));
          if (paths().some((path) => !claim.paths.includes(path))) continue;
        }
        return await work();
      } finally {
        this.#claims.delete(claim);
        claim.released.resolve();
      }
    }
  }
}
