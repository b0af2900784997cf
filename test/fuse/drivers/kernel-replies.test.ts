import { expect, test } from 'vitest';
import { writeU64 } from '../../../fuse/drivers/kernel/replies.js';

test.each([0, 2 ** 31, 2 ** 32 - 1, 2 ** 32, 2 ** 42 + 2 ** 31 + 5, Number.MAX_SAFE_INTEGER])(
  'the size or id %d keeps all its bits',
  (value) => {
    const out = Buffer.alloc(8);
    writeU64(out, value, 0);
    expect(out.readBigUInt64LE()).toBe(BigInt(value));
  },
);
