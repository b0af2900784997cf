/**
 * The records of a long reply have few shapes: the same elements in the same order. One regular expression for each shape
 * reads a record several times faster than a parser does. It fits only elements around plain text, with no attribute,
 * comment or blank between them, and the parser gets every other record.
 */
import { decodeXML } from 'entities/decode';
import { LRUCache } from 'lru-cache';

/** What to do with an element's text. */
export type Action<State> = (state: State, text: string) => void;
/** Undefined for an element that is of no interest. The answer must depend on nothing but the two names. */
export type Actions<State> = (element: string, parent: string) => Action<State> | undefined;

interface Shape<State> {
  readonly pattern: RegExp;
  /** In the order in which their elements close. Each has the group of its place. */
  readonly actions: readonly Action<State>[];
}

const SHAPES_REMEMBERED = 64;
/** Each must be compiled, which does not pay where every record has its own. */
const MOST_NEW_IN_A_REPLY = 24;
const MOST_ELEMENTS = 200;
const TOKEN = /<([\w-]+)(?: ?\/>|>[^<]*<\/\1>)|<([\w-]+)>|<\/([\w-]+)>/y;

/** For the children of every element that has the name `parent`. */
export class Shapes<State> {
  readonly #known = new LRUCache<string, Shape<State>>({ max: SHAPES_REMEMBERED });

  constructor(
    readonly parent: string,
    readonly actions: Actions<State>,
  ) {}

  /** For one reply: takes the record that begins at a place, and gives its end. Undefined if it has taken nothing. */
  reader(xml: string, state: State): (at: number) => number | undefined {
    let last: Shape<State> | undefined;
    let made = 0;
    const take = (shape: Shape<State>, at: number): number | undefined => {
      shape.pattern.lastIndex = at;
      const match = shape.pattern.exec(xml);
      if (!match) return undefined;
      for (let index = 0; index < shape.actions.length; index++) {
        const text = match[index + 1] ?? '';
        shape.actions[index]?.(state, text.includes('&') ? decodeXML(text) : text);
      }
      last = shape;
      return at + match[0].length;
    };
    return (at) => {
      const end = last && take(last, at);
      const found = end === undefined ? this.#describe(xml, at) : undefined;
      if (!found) return end;
      if (!this.#known.has(found.source) && made++ < MOST_NEW_IN_A_REPLY) {
        this.#known.set(found.source, { pattern: new RegExp(found.source, 'y'), actions: found.actions });
      }
      const shape = this.#known.get(found.source);
      return shape && take(shape, at);
    };
  }

  #describe(xml: string, at: number): { source: string; actions: Action<State>[] } | undefined {
    const open: string[] = [];
    const actions: Action<State>[] = [];
    let source = '';
    TOKEN.lastIndex = at;
    for (let count = 0; count < MOST_ELEMENTS; count++) {
      const [, leaf, opened, closed] = TOKEN.exec(xml) ?? [];
      if (opened !== undefined) {
        open.push(opened);
        source += `<${opened}>`;
        continue;
      }
      const name = leaf ?? open.pop();
      if (name === undefined || (leaf ?? closed) !== name) return undefined;
      const action = this.actions(name, open.at(-1) ?? this.parent);
      if (action) actions.push(action);
      const text = leaf === undefined ? '' : '[^<]*';
      const end = `${action ? `(${text})` : text}</${name}>`;
      source += leaf === undefined ? end : `<${name}(?: ?/>|>${end})`;
      if (open.length === 0) return { source, actions };
    }
    return undefined;
  }
}
