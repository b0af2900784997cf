import { setImmediate as endOfTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { gatherRecord, handOnRecords, RECORD } from '../../../../mounts/stores/azure/records.js';

test('each connection gets exactly its own bytes, in order, by the end of the turn or when it asks', async () => {
  const step = fc.record({
    connection: fc.nat(2),
    records: fc.integer({ min: 1, max: 20 }),
    length: fc.oneof(fc.constant(RECORD.length), fc.integer({ min: 1, max: RECORD.length })),
    then: fc.constantFrom('more', 'more', 'turn', 'end'),
  });
  const property = fc.asyncProperty(fc.array(step, { maxLength: 12 }), async (steps) => {
    const connections = [0, 1, 2].map(() => {
      const [sent, got]: [Buffer[], Buffer[]] = [[], []];
      return {
        sent,
        got,
        take: (bytes: Buffer, length: number) => void got.push(Buffer.from(bytes.subarray(0, length))),
      };
    });
    const allCame = () => connections.every(({ sent, got }) => Buffer.concat(sent).equals(Buffer.concat(got)));
    let count = 0;
    for (const { connection, records, length, then } of [
      ...steps,
      { connection: 0, records: 0, length: 0, then: 'turn' },
    ]) {
      const { sent, take } = connections[connection]!;
      for (let n = 0; n < records; n++) {
        sent.push(Buffer.from(RECORD.fill(++count % 251).subarray(0, length)));
        gatherRecord(take, length);
      }
      if (then === 'more') continue;
      if (then === 'turn') await endOfTurn();
      else handOnRecords();
      expect(allCame()).toBe(true);
    }
  });
  await fc.assert(property, { seed: 1, numRuns: 100 });
});

test("a turn's first record goes on at once, and the others eight at a time", async () => {
  const lengths: number[] = [];
  const take = (_: Buffer, length: number) => void lengths.push(length / RECORD.length);
  for (let n = 0; n < 20; n++) gatherRecord(take, RECORD.length);
  await endOfTurn();
  gatherRecord(take, RECORD.length);
  expect(lengths).toEqual([1, 8, 8, 3, 1]);
});
