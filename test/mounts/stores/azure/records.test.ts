import { setImmediate as endOfTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { dropRecords, gatherRecord, handOnRecords, RECORD } from '../../../../mounts/stores/azure/records.js';
import { noise } from '../../../support/store-calls.js';

const source = noise(2 * RECORD.length);

test('each connection gets exactly its own bytes, in order, by the end of the turn or when it asks', async () => {
  const step = fc.record({
    connection: fc.nat(2),
    records: fc.integer({ min: 1, max: 20 }),
    length: fc.oneof(fc.constant(RECORD.length), fc.integer({ min: 1, max: RECORD.length })),
    then: fc.constantFrom('more', 'more', 'turn', 'end'),
  });
  const rooms = fc.array(fc.option(fc.integer({ min: 500, max: 10 * RECORD.length })), { minLength: 1 });
  const property = fc.asyncProperty(fc.array(step, { maxLength: 12 }), rooms, async (steps, sizes) => {
    const connections = [0, 1, 2].map(() => {
      const [sent, got]: [Buffer[], Buffer[]] = [[], []];
      return {
        sent,
        got,
        room: () => {
          const size = sizes[got.length % sizes.length];
          return size ? Buffer.alloc(size) : undefined;
        },
        take: (bytes: Buffer, length: number) => void got.push(Buffer.from(bytes.subarray(0, length))),
      };
    });
    const allCame = () => connections.every(({ sent, got }) => Buffer.concat(sent).equals(Buffer.concat(got)));
    let count = 0;
    for (const { connection, records, length, then } of [
      ...steps,
      { connection: 0, records: 0, length: 0, then: 'turn' },
    ]) {
      const taker = connections[connection]!;
      for (let n = 0; n < records; n++) {
        source.copy(RECORD, 0, ++count);
        taker.sent.push(Buffer.from(RECORD.subarray(0, length)));
        gatherRecord(taker, length);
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
  const taker = { take, room: () => undefined };
  for (let n = 0; n < 20; n++) gatherRecord(taker, RECORD.length);
  await endOfTurn();
  gatherRecord(taker, RECORD.length);
  expect(lengths).toEqual([1, 8, 8, 3, 1]);
});

test('a taker that closes while it takes part of a record gets no more of it, and keeps its room', () => {
  const room = Buffer.alloc(100);
  const lengths: number[] = [];
  const taker = {
    room: () => room,
    take: (bytes: Buffer, length: number) => {
      lengths.push(length);
      if (bytes !== room) return;
      dropRecords(taker);
      room.fill(0);
    },
  };
  source.copy(RECORD);
  for (let n = 0; n < 2; n++) gatherRecord(taker, RECORD.length);
  handOnRecords();
  expect(lengths).toEqual([RECORD.length, room.length]);
  expect(room.some(Boolean)).toBe(false);
});
