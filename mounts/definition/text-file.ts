import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { decodeText } from '../../base/decode-text.js';
import { printable } from '../../base/printable.js';
import { codeOf } from '../../base/thrown.js';
import { MountError } from './mount-error.js';

const CAUSES: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder',
  EACCES: 'permission is denied',
};

/**
 * A file that a person saved, as text with "\n" line ends. Reads no further than the limit, also from a pipe.
 * Unless `fatal`, bytes that cannot be decoded become U+FFFD.
 */
export async function readTextFile(path: string, limitBytes: number, decoding?: { fatal: boolean }): Promise<string> {
  const refuse = (cause: string) => new MountError(`${printable(path)} cannot be read: ${cause}.`);
  let bytes: Buffer;
  try {
    bytes = await buffer(createReadStream(path, { end: limitBytes }));
  } catch (error) {
    const code = codeOf(error) ?? 'an unknown error';
    throw refuse(CAUSES[code] ?? code);
  }
  if (bytes.length > limitBytes) throw refuse(`it is larger than the limit of ${limitBytes / 2 ** 20} MiB`);
  const text = decodeText(bytes, decoding);
  if (text === undefined) throw refuse('it is not text in UTF-8 or UTF-16; save it as UTF-8');
  return text.replace(/\r+\n|\r/g, '\n');
}
