import { expect, test } from 'vitest';
import { adviceFor } from '../../cli/top/advice.js';
import { Sums } from '../../cli/top/sums.js';
import type { MountListing, TraceLine } from '../../daemon/protocol.js';

const LINE: TraceLine = {
  time: 0,
  pid: 7,
  program: 'git',
  door: 'mount',
  call: 'lookup',
  path: '/mnt/a/b',
  requests: 1,
  bytes: 0,
  billed: {},
  repeated: { lookups: 0, downloads: 0 },
  ms: 20,
  errno: null,
  background: false,
};
const AGAIN = { repeated: { lookups: 1, downloads: 0 } };
const COMMIT = { call: 'flush', billed: { write: 1 } };

test.each<[string, Partial<TraceLine>, Partial<MountListing>, string[]]>([
  ['questions that are all new', {}, {}, []],
  ['repeated questions', AGAIN, {}, ['--metadata-ttl']],
  ["the socket's repeated questions", { ...AGAIN, door: 'socket' }, {}, []],
  ['repeated downloads', { call: 'read', repeated: { lookups: 0, downloads: 1 } }, {}, ['--disk-cache']],
  ['closes that wait', COMMIT, {}, ['--write-back']],
  ['closes on a mount with write-back', COMMIT, { writeBack: true }, []],
  ['locks', { ...AGAIN, call: 'setlk' }, {}, ['--local-locks']],
  ['listings by unseen processes', { call: 'opendir', pid: null }, {}, ['--pid']],
])('the advice for %s', (_, line, mount, settings) => {
  const sums = new Sums();
  for (let n = 0; n < 30; n++) sums.add({ ...LINE, ...line }, '/mnt/a');
  expect(adviceFor(sums.rows[0]!, mount as MountListing).map((advice) => /--[\w-]+/.exec(advice)![0])).toEqual(
    settings,
  );
});

test('a walk over many folders keeps the costliest, in bounded memory', () => {
  const sums = new Sums();
  sums.add({ ...LINE, requests: 9 }, '/costly');
  for (let n = 0; n < 25_000; n++) sums.add(LINE, `/${n}`);
  expect([sums.rows[0]!.place, sums.rows.length <= 10_000]).toEqual(['/costly', true]);
});
