/** Azure's XML replies, read as events: a tree of 5,000 blobs would cost many times the CPU and memory. */
import { setImmediate as breathe } from 'node:timers/promises';
import { Parser } from 'htmlparser2';
import { notAzure } from './properties.js';

/** Other requests get a turn after this many characters. */
export const SLICE = 256 << 10;
const BYTE_ORDER_MARK = Buffer.from('\uFEFF');

export interface BlockList {
  readonly committed: readonly { readonly id: string; readonly length: number }[];
  readonly uncommittedIds: readonly string[];
}

type Visit = (element: string, parent: string | undefined, text: string, encoded: boolean) => void;

/** A quicker way through the children of one element. */
interface Shortcut {
  readonly parent: string;
  /** Finds the tags after which such a child may begin. It is global. */
  readonly before: RegExp;
  /** Takes the child that begins here and gives its end, or leaves it to the parser. */
  readonly take: (at: number) => number | undefined;
}

/** Azure's byte order mark would make V8 keep every character of the reply in two bytes. */
export function textOf(body: Buffer): string {
  return body.toString('utf8', BYTE_ORDER_MARK.equals(body.subarray(0, 3)) ? 3 : 0);
}

/** Visits each element as it closes. One that holds others has no text. */
export async function walk(xml: string, root: string, onClose: Visit, shortcut?: Shortcut): Promise<void> {
  const open: string[] = [];
  let text = '';
  let isLeaf = false;
  let encoded = false;
  let complete = false;
  /** How much the parser has been given, and where in that its last tag ended. */
  let given = 0;
  let tagEnd = -1;
  const parser: Parser = new Parser(
    {
      onopentag(name, attributes) {
        open.push(name);
        text = '';
        isLeaf = true;
        encoded = attributes['Encoded'] === 'true';
        tagEnd = parser.endIndex + 1;
      },
      ontext(more) {
        text += more;
      },
      onclosetag(name) {
        open.pop();
        complete = open.length === 0 && name === root;
        tagEnd = parser.endIndex + 1;
        onClose(name, open.at(-1), isLeaf ? text : '', encoded);
        isLeaf = false;
      },
    },
    { xmlMode: true },
  );
  for (let at = 0, stop = 0, breathedAt = 0; at < xml.length;) {
    if (at - breathedAt >= SLICE) {
      breathedAt = at;
      await breathe();
    }
    const taken = shortcut && tagEnd === given && open.at(-1) === shortcut.parent ? shortcut.take(at) : undefined;
    if (taken !== undefined) {
      at = taken;
      continue;
    }
    if (stop <= at) stop = (shortcut && endOfNext(shortcut.before, xml, at)) ?? xml.length;
    const part = xml.slice(at, Math.min(stop, at + SLICE));
    at += part.length;
    given += part.length;
    parser.write(part);
  }
  if (!complete) throw notAzure(`it is not a whole ${root} document`);
}

function endOfNext(pattern: RegExp, text: string, from: number): number | undefined {
  pattern.lastIndex = from;
  return pattern.test(text) ? pattern.lastIndex : undefined;
}

/** A substring keeps the whole page in memory for as long as it lives. This copy does not. */
export function detached(text: string): string {
  return Buffer.from(text).toString();
}

export async function parseBlockList(body: Buffer): Promise<BlockList> {
  const committed: { id: string; length: number }[] = [];
  const uncommittedIds: string[] = [];
  let id = '';
  let length = 0;
  await walk(textOf(body), 'BlockList', (element, parent, text) => {
    if (element === 'Name') id = detached(text);
    else if (element === 'Size') length = Number(text);
    else if (parent === 'CommittedBlocks') committed.push({ id, length });
    else if (parent === 'UncommittedBlocks') uncommittedIds.push(id);
  });
  return { committed, uncommittedIds };
}

/** As the query string that `x-ms-tags` takes. */
export async function parseTags(body: Buffer): Promise<string> {
  let tags = '';
  await walk(textOf(body), 'Tags', (element, _parent, text) => {
    if (element === 'Key') tags += `&${encodeURIComponent(text)}=`;
    else if (element === 'Value') tags += encodeURIComponent(text);
  });
  return tags.slice(1);
}
