import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Draft } from '../../../fuse/staging/draft.js';
import { readSnapshot, type Snapshot } from '../../../fuse/staging/snapshot.js';
import { StagingArea, StagingFile } from '../../../fuse/staging/staging-file.js';
import { scratchFolder } from '../../support/home.js';
import { noise } from '../../support/store-calls.js';

const LONGEST = 100_000;
const DATA = noise(2 * LONGEST);
const noBase = () => Promise.reject(new Error('It has no base.'));

test('under any calls, a draft and its snapshots read as a plain buffer would', async () => {
  const kind = fc.constantFrom('append', 'append', 'overwrite', 'truncate', 'snapshot', 'sync');
  const steps = fc.array(fc.tuple(kind, fc.nat(LONGEST), fc.nat(LONGEST)), { minLength: 8, maxLength: 20 });
  const area = new StagingArea(scratchFolder());
  const property = fc.asyncProperty(steps, async (calls) => {
    const draft = new Draft(new StagingFile(area), 0);
    const model = Buffer.alloc(20 * LONGEST);
    const taken: [Snapshot, Buffer][] = [];
    for (const [index, [call, length, back]] of calls.entries()) {
      const offset = call === 'append' ? draft.size : Math.max(0, draft.size - back);
      if (call === 'truncate') draft.truncate(offset);
      else if (call === 'sync') await draft.staging.sync();
      else if (call === 'snapshot') {
        draft.staging.hold();
        taken.push([draft.snapshot(), Buffer.from(model.subarray(0, draft.size))]);
      } else {
        const bytes = Buffer.from(DATA.subarray(index, index + length + 1));
        bytes.copy(model, offset);
        draft.write(offset, bytes);
        bytes.fill(0);
      }
      const read = Buffer.concat(await draft.read({ offset: 0, length: draft.size }, noBase));
      expect(read.equals(model.subarray(0, draft.size))).toBe(true);
    }
    for (const [snapshot, bytes] of taken) {
      const read = Buffer.concat(await readSnapshot(snapshot, { offset: 0, length: bytes.length }, noBase));
      expect(read.equals(bytes)).toBe(true);
      snapshot.staging.release();
    }
    draft.discard();
  });
  await fc.assert(property, { seed: 1, numRuns: 25 });
});
