import { createHmac } from 'node:crypto';
import type { Authorization } from './account.js';

const MINUTE_MS = 60_000;
/** An expiration policy wants a start, and limits the span. It is an hour, with room for a clock that is off either way. */
const STARTS_BEFORE_MS = 15 * MINUTE_MS;
const ENDS_AFTER_MS = 45 * MINUTE_MS;
const RENEW_MS = 15 * MINUTE_MS;
const VERSION = '2020-12-06';

/** Short-lived SAS tokens made from an account key. They are signed here, since no SDK allows both tags and ACLs. */
export class DerivedSas {
  readonly #account: string;
  readonly #key: Buffer;
  readonly #container: string | undefined;
  readonly #version: string;
  #held: { readonly madeAt: number; readonly sas: Authorization } | undefined;

  /** With no `container` the tokens cover the account, which creating or listing containers requires. */
  constructor(account: string, key: string, container: string | undefined, newestVersion = VERSION) {
    this.#account = account;
    this.#key = Buffer.from(key, 'base64');
    this.#container = container;
    this.#version = newestVersion < VERSION ? newestVersion : VERSION;
  }

  current(): Promise<Authorization> {
    const now = Date.now();
    // The distance counts both ways, so that a token signed under a wrong clock goes once the clock is put right.
    if (!this.#held || Math.abs(now - this.#held.madeAt) >= RENEW_MS)
      this.#held = { madeAt: now, sas: this.#sign(now) };
    return Promise.resolve(this.#held.sas);
  }

  #sign(now: number): Authorization {
    const sv = this.#version;
    const since = <T>(version: string, ...values: T[]): T[] => (sv >= version ? values : []);
    const [st, se] = [timeOf(now - STARTS_BEFORE_MS), timeOf(now + ENDS_AFTER_MS)];
    const tags = since('2019-12-12', 't');
    // The empty lines are the fields that these tokens leave out.
    if (this.#container === undefined) {
      const sp = ['rwdlacp', ...tags].join('');
      const lines = [this.#account, sp, 'b', 'sco', st, se, '', '', sv, ...since(VERSION, ''), ''];
      return this.#token({ sv, ss: 'b', srt: 'sco', st, se, sp }, lines);
    }
    const sp = ['racwdl', ...tags, ...since('2020-02-10', 'meop')].join('');
    const resource = `/blob/${this.#account}/${this.#container}`;
    const later = [...since('2018-11-09', 'c', ''), ...since(VERSION, '')];
    return this.#token({ sv, st, se, sr: 'c', sp }, [
      sp,
      st,
      se,
      resource,
      '',
      '',
      '',
      sv,
      ...later,
      '',
      '',
      '',
      '',
      '',
    ]);
  }

  #token(fields: Record<string, string>, lines: readonly string[]): Authorization {
    const sig = createHmac('sha256', this.#key).update(lines.join('\n')).digest('base64');
    return { kind: 'sas', query: new URLSearchParams({ ...fields, sig }).toString() };
  }
}

function timeOf(ms: number): string {
  return new Date(ms).toISOString().replace(/\.\d+/, '');
}
