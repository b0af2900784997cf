import { expect, test } from 'vitest';
import { cacheCapacity } from '../../../daemon/process/memory-watch.js';
import { MiB } from '../../support/store-calls.js';

test.each([
  { present: 160, others: 200, wanted: 160 },
  { present: 160, others: 230, wanted: 144 },
  { present: 160, others: 500, wanted: 32 },
  { present: 144, others: 220, wanted: 144 },
  { present: 64, others: 200, wanted: 160 },
])('of 256 MiB, a cache of $present beside $others gets $wanted', ({ present, others, wanted }) => {
  expect(cacheCapacity(present * MiB, others * MiB, 256 * MiB)).toBe(wanted * MiB);
});
