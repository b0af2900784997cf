import { expect, onTestFinished, test } from 'vitest';
import { filesystemKinds } from '../../../fuse/hand-over/kinds.js';
import { Machine } from '../machine.js';

/** Every field that some daemon may send at a restart. Add to it, and never take away. */
const SENT: Record<string, string> = {
  file: 'mount parent name id ino state mode owner mtimeNs ctimeNs confirmedAt kernelRefs used kind writable appendable stored draft wasRead edits nextName foundBy locks copyOf copies links unspread grows diverged generation lineage fenced isLog midWriteAt',
  'stored file': 'etag size path borrowed failure traits',
  folder:
    'mount parent name id ino state mode owner mtimeNs ctimeNs confirmedAt kernelRefs used kind size role implicit listedAt droppedAt misses revision storedMtimeNs stored keptByMarker',
  draft: 'size dirty wanted offeredAt onlyAdds givenUp filledTo keptTo staging',
  'staging file': 'name length gone',
  'file handle': 'file id opener generation',
  locks: 'held tenure',
  mount: 'fileLocks remote forgottenAt expiredAt folderSetAt',
};

test('the fields that are handed over are those that older code may send, or have been retired', async () => {
  const machine = new Machine();
  await machine.start(undefined);
  onTestFinished(() => machine.stop());
  const { root } = machine.vfs;
  const known = filesystemKinds(root).flatMap(({ name, omit = [], retired = [], keyOf, make }) => {
    if (omit === 'all') return [];
    const fields = Object.keys(make(name === 'mount' ? keyOf!(root.mount) : undefined));
    return [[name, [...fields.filter((field) => !omit.includes(field)), ...retired].sort()]];
  });
  expect(known).toEqual(Object.entries(SENT).map(([name, fields]) => [name, fields.split(' ').sort()]));
});
