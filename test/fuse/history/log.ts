/** A file of records of one length, after some filling. */
import type { Episode } from './episode.js';
import type { Change } from './history.js';
import type { Program } from './program.js';

/** It does not divide a page, so records cross pages and the file ends inside one. */
const RECORD = 100;
const FILLING = '.';
const [PADDING, END] = ['_', '\n'];

/** Whole records lose their padding. Any other bytes stay as they are, and so match no record. */
const parse = (text: string) =>
  (text.match(new RegExp(`.{1,${RECORD}}`, 'gs')) ?? []).map((piece) =>
    piece.replace(new RegExp(`^([\\w#]+?)${PADDING}*${END}?$`), '$1'),
  );

export class Log {
  #records = 0;

  constructor(
    readonly episode: Episode,
    readonly name: string,
    /** The length of the filling. */
    readonly start = 0,
    /** The names that it may have in the end. It must have exactly one. */
    places = [name],
  ) {
    episode.given(`${name}'s filling`, FILLING);
    episode.given(`${name}'s names`, '1');
    episode.audit(async () => {
      const look = episode.look(name);
      const found = (await Promise.all(places.map((place) => episode.get(place)))).filter((text) => text !== undefined);
      const [text = ''] = found;
      if (places.length > 1)
        episode.facts.push({ kind: 'read', ...look(), key: `${name}'s names`, value: String(found.length) });
      this.#noteFilling(look(), text.slice(0, start));
      episode.facts.push({ kind: 'scan', ...look(), slot: 0, records: parse(text.slice(start)), reachedEnd: true });
    });
  }

  get filling() {
    return FILLING.repeat(this.start);
  }

  offsetOf = (slot: number) => this.start + slot * RECORD;

  /** A new record: its bytes, and the change that adds it. */
  next(program: Program, rest: Partial<Change> = {}) {
    const value = `${program.name}#${this.#records++}#`;
    return {
      text: value.padEnd(RECORD - 1, PADDING) + END,
      intent: { kind: 'append' as const, key: this.name, value, ...rest },
    };
  }

  /** Reads from a slot to the end. Resolves to the bytes. */
  async scan(
    program: Program,
    fd: number,
    opened: number,
    slot: number,
    rest: { follows?: boolean; lagMs?: number } = {},
  ) {
    const look = program.look(this.name, opened);
    const length = (this.#records + 50) * RECORD;
    const text = await program.call<string>('read', fd, length, this.offsetOf(slot));
    // A short read may come from an error that the next one reports.
    const reachedEnd = text === '' || (await program.call('read', fd, 1, this.offsetOf(slot) + text.length)) === '';
    this.episode.facts.push({ kind: 'scan', ...look(), slot, records: parse(text), reachedEnd, ...rest });
    return text;
  }

  async readFilling(program: Program, fd: number, opened: number, offset: number) {
    const look = program.look(this.name, opened);
    const text = await program.call<string>('read', fd, Math.min(RECORD, this.start - offset), offset);
    this.#noteFilling(look(), text);
  }

  #noteFilling(look: ReturnType<ReturnType<Episode['look']>>, text: string) {
    const value = /[^.]/s.exec(text)?.[0] ?? FILLING;
    this.episode.facts.push({ kind: 'read', ...look, key: `${this.name}'s filling`, value });
  }

  slotsIn = (text: string) => Math.floor(text.length / RECORD);
}
