import { findReferences } from '../../../secrets/references.js';
import { MountError } from '../mount-error.js';
import type { Source } from '../source.js';
import { type Key, KEYS, parseOptionName, SECRET_KEYS } from './keys.js';
import { cleanValue } from './values.js';

const MAX_OPTIONS = 10_000;

export type OptionValues = Readonly<Record<string, string>>;

interface Given {
  readonly typed: string;
  readonly value: string;
  /** 0 for every account, 1 for this account, 2 for this container. */
  readonly rank: number;
}

/**
 * The Hadoop options that apply to one source. Only what is asked for is checked and lands in `kept`, so the
 * credentials of other accounts in the same file go no further than this.
 */
export class Options {
  /** Under their plain keys, in their one spelling. */
  readonly kept: Record<string, string> = {};
  /** The names, as typed, of options that have no effect on any source. */
  readonly ignored: string[] = [];
  readonly source: Source;
  readonly #given = new Map<Key, Given>();
  readonly #elsewhere = new Map<Key, { readonly typed: string; readonly target: string }>();
  readonly #written: OptionValues;

  /** `written` has the references that `values` were resolved from, so that a message can name the secret. */
  constructor(source: Source, values: OptionValues, written: OptionValues = {}) {
    this.source = source;
    this.#written = written;
    const entries = Object.entries(values);
    if (entries.length > MAX_OPTIONS) throw new MountError(`A mount takes at most ${MAX_OPTIONS} options.`);
    const { account, container, host } = source;
    const ranks = [[''], [host, account], [`${container}.${host}`.toLowerCase(), `${container}.${account}`]];
    for (const [spaced, value] of entries) {
      const typed = spaced.trim();
      const name = parseOptionName(typed, account);
      const rank = ranks.findIndex((targets) => name && targets.includes(name.target));
      if (!name) this.ignored.push(typed);
      else if (rank >= (this.#given.get(name.key)?.rank ?? 0)) this.#given.set(name.key, { typed, value, rank });
      else if (rank < 0 && !this.#elsewhere.get(name.key)?.target.split('.').includes(account)) {
        this.#elsewhere.set(name.key, { typed, target: name.target });
      }
    }
  }

  /** How closely the option is tied to this source; -1 if it is not given. */
  rank(key: Key): number {
    return this.#given.get(key)?.rank ?? -1;
  }

  has(key: Key): boolean {
    return this.#given.has(key);
  }

  /** The value, without keeping it. */
  peek(key: Key): string | undefined {
    const given = this.#given.get(key);
    return given && cleanValue(key, given.value, this.label(key));
  }

  take(key: Key, keepAs: Key = key): string | undefined {
    const value = this.peek(key);
    if (value !== undefined) this.kept[keepAs] = value;
    return value;
  }

  /** As `take`, for an option that templates leave empty to mean its default. */
  optional(key: Key): string | undefined {
    return /^\s*(""|'')?\s*$/.test(this.#given.get(key)?.value ?? '') ? undefined : this.take(key);
  }

  require(key: Key, neededBy: string): string {
    const value = this.take(key);
    if (value !== undefined) return value;
    this.refuseIfElsewhere([key]);
    throw new MountError(`${neededBy} needs the option ${key}; add it.`);
  }

  /** For a value that decides what the mount is, and so must be known without reading a secret. */
  literal(key: Key): string | undefined {
    const value = this.peek(key);
    if (findReferences(value ?? '').length === 0) return value;
    throw new MountError(`${this.label(key)} cannot come from a secret; write the value itself.`);
  }

  flag(key: Key): boolean | undefined {
    const value = this.literal(key)?.toLowerCase();
    if (value !== undefined && value !== 'true' && value !== 'false') {
      throw new MountError(`${this.label(key)} must be true or false.`);
    }
    return value === undefined ? undefined : value === 'true';
  }

  /** Throws if one of these is given for another source: that is a slip far more often than it is meant. */
  refuseIfElsewhere(keys: readonly string[] = [...SECRET_KEYS, KEYS.provider, KEYS.authType]): void {
    const { account, container, host } = this.source;
    const strays = [...this.#elsewhere].filter(([key]) => keys.includes(key));
    const [key, stray] = strays.find(([, { target }]) => target.split('.').includes(account)) ?? strays[0] ?? [];
    if (!stray) return;
    const right = key === KEYS.wasbSas && container ? `${container}.${host}` : host;
    throw new MountError(
      `The option ${stray.typed} is for ${stray.target}, but the source is ${container && `the container ${container} at `}${host}; ` +
        `name it ${key}.${right}, or correct the source.`,
    );
  }

  /** Starts a sentence about the option's value. */
  label(key: Key): string {
    const name = this.#given.get(key)?.typed ?? key;
    return `The value of ${name}${origin(this.#written[key] ?? '')}`;
  }
}

/** Names the secrets that a value is read from, as a parenthesis with a space before it. '' for a literal. */
export function origin(written: string): string {
  const secrets = findReferences(written).map(({ scope, key }) => `scope: ${scope} and key: ${key}`);
  return secrets.length > 0 ? ` (from the secret with ${secrets.join(', and ')})` : '';
}
