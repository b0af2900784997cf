/**
 * Options in a cell of Python or Scala, which is read and never run.
 *
 * It knows text, `+`, the usual ways to fill in a variable, and `dbutils.secrets.get`, which becomes a reference. Any
 * other expression has the value COMPUTED, and the dicts inside it are still found.
 */
import { COMPUTED, lineAt, type Refuse, type Section, type Setting } from './section.js';

const MOST_DEPTH = 50;
const MOST_VALUE_CHARACTERS = 16 * 1024;
const CLOSERS: Readonly<Record<string, string>> = { '(': ')', '[': ']', '{': '}' };
const BOUNDARIES = new Set([',', ':', '->', '=', ';', '\n', ')', ']', '}', '']);
const CONSTANTS = new Map(Object.entries({ True: 'true', False: 'false', true: 'true', false: 'false', None: '' }));
const ESCAPES: Readonly<Record<string, string>> = { n: '\n', t: '\t', '\n': '' };

const TOKEN = new RegExp(
  [
    /(?<skip>[^\S\n]+|\\[^\S\n]*\n|(?:#|\/\/).*|\/\*[^]*?(?:\*\/|$(?![^]))|(?<=^|\n)[%!].*)/,
    /(?<prefix>[a-zA-Z]{0,2})(?<quote>"""|'''|"|')(?<body>(?:\\[^]|[^\\])*?)\k<quote>/,
    /[“‘](?<curly>[^“‘”’\n]*)[”’]/,
    /(?<word>\w+)|->|[=!<>]=|[^]/,
  ]
    .map(({ source }) => source)
    .join('|'),
  'gy',
);

interface Token {
  readonly kind: 'text' | 'word' | 'sign';
  readonly text: string;
  /** A text's letters before its quote, such as `f`. */
  readonly prefix?: string;
  readonly offset: number;
}

/** `name` is that of `name=value`, `"name": value` or `"name" -> value`. */
type Item = Partial<Setting> & Pick<Setting, 'value'>;

export function readNotebook(text: string, refuse: Refuse): Section[] {
  const fail = (problem: string, offset: number): Error => refuse(problem, lineAt(text, offset));
  return new Cell(text, tokensOf(text, fail), fail).read();
}

type Fail = (problem: string, offset: number) => Error;

/** Line ends inside brackets are left out. */
function tokensOf(source: string, fail: Fail): Token[] {
  const tokens: Token[] = [];
  const open: Token[] = [];
  for (const match of source.matchAll(TOKEN)) {
    const { skip, prefix = '', quote, body, curly, word } = match.groups ?? {};
    const [text, offset] = [match[0], match.index];
    if (skip !== undefined || (text === '\n' && open.length > 0)) continue;
    if (/^["']$/.test(text) || (quote?.length === 1 && /(?<!\\)\n/.test(text))) {
      throw fail('a quote is not closed', offset);
    }
    const quoted = body ?? curly;
    if (quoted !== undefined) {
      tokens.push({ kind: 'text', text: quoted, prefix: prefix.toLowerCase(), offset });
      continue;
    }
    const token: Token = { kind: word ? 'word' : 'sign', text, offset };
    tokens.push(token);
    if ('([{'.includes(text) && open.push(token) > MOST_DEPTH) throw fail('this is nested too deeply', offset);
    if (')]}'.includes(text) && CLOSERS[open.pop()?.text ?? ''] !== text) throw fail('a bracket is not open', offset);
  }
  if (open[0]) throw fail('a bracket is not closed', open[0].offset);
  return tokens;
}

class Cell {
  readonly #sections: Section[] = [];
  readonly #variables = new Map<string, string>();
  #at = 0;

  constructor(
    readonly source: string,
    readonly tokens: readonly Token[],
    readonly fail: Fail,
  ) {}

  read(): Section[] {
    while (this.#at < this.tokens.length) {
      if (this.#sign(1) === undefined && /^va[lr]$/.test(this.#peek().text)) this.#at++;
      const first = this.#peek();
      if (first.kind === 'word' && this.#sign(1) === '=') {
        this.#at += 2;
        this.#assign(first, this.#expression());
      } else if (first.kind === 'word' && this.#sign(1) === '[' && this.#sign(3) === ']' && this.#sign(4) === '=') {
        this.#at += 2;
        const name = this.#expression();
        this.#at += 2;
        this.#keep([{ name, value: this.#expression() }]);
      } else {
        if (first.kind === 'word' && this.#sign(1) === '+') this.#variables.delete(first.text);
        this.#expression();
      }
      this.#at++;
    }
    return this.#sections;
  }

  /** Which of an `if`'s branches is taken cannot be known. */
  #assign({ text: name, offset }: Token, value: string): void {
    const before = offset < 8 ? `\n${this.source.slice(0, offset)}` : this.source.slice(offset - 8, offset);
    const inBranch = !/\n(va[lr] +)?$/.test(before);
    this.#variables.set(name, inBranch && (this.#variables.get(name) ?? value) !== value ? COMPUTED : value);
  }

  #peek(ahead = 0): Token {
    return this.tokens[this.#at + ahead] ?? { kind: 'sign', text: '', offset: this.source.length };
  }

  #sign(ahead = 0): string | undefined {
    const { kind, text } = this.#peek(ahead);
    return kind === 'sign' ? text : undefined;
  }

  #take(sign: string): boolean {
    return this.#sign() === sign && ++this.#at > 0;
  }

  #atBoundary(): boolean {
    return BOUNDARIES.has(this.#sign() ?? 'none');
  }

  #expression(): string {
    let value = '';
    for (let first = true; !this.#atBoundary(); first = false) {
      const joins = first || this.#take('+');
      const operand = this.#operand();
      value = joins ? bounded(value + operand) : COMPUTED;
    }
    return value;
  }

  /** With the calls, fields and formatting that follow it. */
  #operand(): string {
    if (this.#atBoundary()) return COMPUTED;
    let path = this.#peek().kind === 'word' ? this.#peek().text : '';
    let value = this.#atom();
    for (let owner = value; ;) {
      if (this.#sign() === '.' && this.#peek(1).kind === 'word') {
        [owner, value, path] = [value, COMPUTED, `${path.slice(path.lastIndexOf('.') + 1)}.${this.#peek(1).text}`];
        this.#at += 2;
      } else if (this.#take('(')) {
        value = this.#call(path, owner, this.#items(')'));
      } else if (this.#take('[')) {
        this.#items(']');
        value = COMPUTED;
      } else if (this.#take('%')) {
        const values = this.#take('(') ? this.#items(')') : [{ value: this.#atBoundary() ? COMPUTED : this.#atom() }];
        value = filled(value, /%s/g, () => values.shift()?.value);
      } else {
        return value;
      }
    }
  }

  #atom(): string {
    const { kind, text } = this.#peek();
    if (kind === 'text') {
      let joined = '';
      for (; this.#peek().kind === 'text'; this.#at++) joined = bounded(joined + this.#text(this.#peek()));
      return joined;
    }
    this.#at++;
    if (kind === 'word') return /^\d+$/.test(text) ? text : (CONSTANTS.get(text) ?? this.#variable(text));
    const closer = CLOSERS[text];
    const items = closer === undefined ? [] : this.#items(closer);
    if (text === '{') this.#keep(items);
    return text === '(' && items.length === 1 ? (items[0]?.value ?? COMPUTED) : COMPUTED;
  }

  #variable(name: string): string {
    return this.#variables.get(name.trim()) ?? COMPUTED;
  }

  #text({ text, prefix = '' }: Token): string {
    const plain = prefix.includes('r') ? text : text.replace(/\\([\\'"nt\n])/g, (_, c: string) => ESCAPES[c] ?? c);
    if (prefix === 's') return filled(plain, /\$\{[^{}]*\}|\$\w+/g, (at) => this.#variable(at.replace(/[${}]/g, '')));
    return prefix.includes('f') ? formatted(plain, (name) => this.#variable(name)) : plain;
  }

  #items(closer: string): Item[] {
    const items: Item[] = [];
    while (!this.#take(closer) && this.#at < this.tokens.length) {
      const { kind, text, offset } = this.#peek();
      const keyword = kind === 'word' && this.#sign(1) === '=';
      if (keyword) this.#at++;
      const first = keyword ? text : this.#expression();
      const named = this.#take('=') || this.#take(':') || this.#take('->');
      items.push(named ? { name: first, value: this.#expression() } : { value: first });
      const runsOn = this.#sign() === ':' || this.#sign() === '->';
      if (runsOn && kind === 'text') throw this.fail('a comma is missing after this entry', offset);
      if (this.#sign() !== closer) this.#at++;
    }
    return items;
  }

  #call(path: string, owner: string, items: Item[]): string {
    const named = new Map(items.map(({ name, value }) => [name, value]));
    const placed = items.filter(({ name }) => name === undefined);
    const argument = (name: string, place: number): string | undefined => named.get(name) ?? placed[place]?.value;
    if (/(^|\.)secrets\.get$/.test(path)) {
      return `{{secrets/${argument('scope', 0) ?? COMPUTED}/${argument('key', 1) ?? COMPUTED}}}`;
    }
    if (path.endsWith('.format')) {
      let next = 0;
      const printed = filled(owner, /%s/g, () => argument('', next++));
      return formatted(printed, (field) => argument(field, field === '' ? next++ : Number(field)));
    }
    const [name, value] = [argument('key', 0), argument('value', 1)];
    const sets = /\.(set|config|option|put)$/.test(path) && name !== undefined && value !== undefined;
    this.#keep(sets ? [{ name, value }] : items);
    return COMPUTED;
  }

  #keep(items: readonly Item[]): void {
    const settings = items.flatMap(({ name, value }) => (name === undefined ? [] : [{ name, value }]));
    if (settings.length > 0) this.#sections.push({ name: '', settings });
  }
}

function bounded(value: string): string {
  return value.length > MOST_VALUE_CHARACTERS ? COMPUTED : value;
}

function filled(template: string, place: RegExp, valueAt: (place: string) => string | undefined): string {
  let length = template.length;
  return template.replace(place, (at) => {
    const value = valueAt(at) ?? COMPUTED;
    return (length += value.length) > MOST_VALUE_CHARACTERS ? COMPUTED : value;
  });
}

/** As Python's f-strings and `format`. */
function formatted(template: string, field: (name: string) => string | undefined): string {
  return filled(template, /\{\{|\}\}|\{[^{}]*\}/g, (at) =>
    at === '{{' || at === '}}' ? at[0] : field(at.slice(1, -1)),
  );
}
