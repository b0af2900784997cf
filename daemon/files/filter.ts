/** `--include` and `--exclude`. Paths are relative to the folder that was named. */
import picomatch from 'picomatch';
import { DaemonError } from '../daemon-error.js';

export interface Patterns {
  readonly include?: readonly string[] | undefined;
  readonly exclude?: readonly string[] | undefined;
}

type Matcher = (path: string, isFolder: boolean) => boolean;

const GLOB = { dot: true, nonegate: true, noextglob: true, posix: true, flags: 's' };

function matcherOf(pattern: string): Matcher {
  const bare = pattern.replace(/\/+$/, '');
  const glob = bare.includes('/') ? bare.replace(/^\.?\/+/, '') : `**/${bare}`;
  if (/^\.?$/.test(bare)) throw new DaemonError('BAD_REQUEST', `The pattern "${pattern}" names no file or folder.`);
  // Users mean parentheses and bars as part of a name.
  const matches = picomatch(glob.replace(/\\?([()|])/g, '\\$1'), GLOB);
  return (path, isFolder) => (isFolder || bare === pattern) && matches(path);
}

/** What matches a folder matches all that is in it. */
function anyMatches(matchers: readonly Matcher[], path: string, isFolder: boolean): boolean {
  if (matchers.length === 0) return false;
  if (matchers.some((matches) => matches(path, isFolder))) return true;
  return path.includes('/') && anyMatches(matchers, path.slice(0, path.lastIndexOf('/')), true);
}

export class Filter {
  readonly #include: Matcher[];
  readonly #exclude: Matcher[];

  constructor({ include = [], exclude = [] }: Patterns) {
    [this.#include, this.#exclude] = [include.map(matcherOf), exclude.map(matcherOf)];
  }

  get selectsAll(): boolean {
    return this.#include.length + this.#exclude.length === 0;
  }

  /** Whether something in the folder may be selected. */
  enters(folder: string): boolean {
    return !anyMatches(this.#exclude, folder, true);
  }

  selects(path: string, isFolder: boolean): boolean {
    if (path === '') return this.#include.length === 0;
    if (anyMatches(this.#exclude, path, isFolder)) return false;
    return this.#include.length === 0 || anyMatches(this.#include, path, isFolder);
  }
}
