/** Azure's XML replies, read as events: a tree of 5,000 blobs would cost many times the CPU and memory. */
import { StringDecoder } from 'node:string_decoder';
import { setImmediate } from 'node:timers/promises';
import { Parser } from 'htmlparser2';
import { notAzure } from './properties.js';

/** Other requests get a turn after this many bytes. */
const SLICE = 256 << 10;

export interface BlockList {
  readonly committed: readonly { readonly id: string; readonly length: number }[];
  readonly uncommittedIds: readonly string[];
}

type Visit = (element: string, parent: string | undefined, text: string, encoded: boolean) => void;

/** Visits each element as it closes. One that holds others has no text. */
export async function walk(xml: Buffer, root: string, onClose: Visit): Promise<void> {
  const open: string[] = [];
  let text = '';
  let isLeaf = false;
  let encoded = false;
  let complete = false;
  const parser = new Parser(
    {
      onopentagname(name) {
        open.push(name);
        text = '';
        isLeaf = true;
        encoded = false;
      },
      onattribute(name, value) {
        encoded ||= name === 'Encoded' && value === 'true';
      },
      ontext(more) {
        text += more;
      },
      onclosetag(name) {
        open.pop();
        complete = open.length === 0 && name === root;
        onClose(name, open.at(-1), isLeaf ? text : '', encoded);
        isLeaf = false;
      },
    },
    { xmlMode: true },
  );
  const decoder = new StringDecoder();
  for (let at = 0; at < xml.length; at += SLICE) {
    if (at > 0) await setImmediate();
    parser.write(decoder.write(xml.subarray(at, at + SLICE)));
  }
  if (!complete) throw notAzure(`it is not a whole ${root} document`);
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
  await walk(body, 'BlockList', (element, parent, text) => {
    if (element === 'Name') id = detached(text);
    else if (element === 'Size') length = Number(text);
    else if (parent === 'CommittedBlocks') committed.push({ id, length });
    else if (parent === 'UncommittedBlocks') uncommittedIds.push(id);
  });
  return { committed, uncommittedIds };
}
