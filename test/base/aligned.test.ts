import koffi from 'koffi';
import { expect, test } from 'vitest';
import { alignedBuffer, alignedPart, PAGE } from '../../base/aligned.js';

test.each([1, 16 << 10, 1 << 20])('a buffer of %i bytes has them all, and begins on a page', (length) => {
  const shared = alignedPart(Buffer.from(new SharedArrayBuffer(length + PAGE)), length);
  for (const buffer of [alignedBuffer(length), shared, alignedPart(alignedBuffer(length + PAGE), length)]) {
    expect([buffer.length, koffi.address(buffer) % BigInt(PAGE)]).toEqual([length, 0n]);
  }
});
