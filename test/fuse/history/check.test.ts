import { describe, expect, test } from 'vitest';
import { check } from './check.js';
import { STORE, type Call, type Change, type Fact, type History } from './history.js';

const SETTLED = 100_000;
const FINAL = SETTLED + 1;

/** Every call takes 10 ms. */
const at = (machine: string, begin: number) => ({ key: 'f', machine, begin, end: begin + 10 });
const look = (machine: string, begin: number) => ({
  ...at(machine, begin),
  opened: begin,
  lagMs: machine === STORE ? 0 : 1000,
});
const write = (machine: string, begin: number, value: string, rest = {}): Change => ({
  kind: 'write',
  ...at(machine, begin),
  value,
  stored: begin + 10,
  ...rest,
});
const append = (machine: string, begin: number, value: string, rest = {}) =>
  write(machine, begin, value, { kind: 'append', ...rest });
const read = (machine: string, begin: number, value: string, rest = {}): Fact => ({
  kind: 'read',
  ...look(machine, begin),
  value,
  ...rest,
});
const scan = (machine: string, begin: number, records: string[], rest = {}): Fact => ({
  kind: 'scan',
  ...look(machine, begin),
  slot: 0,
  records,
  reachedEnd: true,
  ...rest,
});
const hold = (machine: string, begin: number, exclusive: boolean): Fact => ({
  kind: 'hold',
  ...at(machine, begin),
  exclusive,
});
const failing = (error: string) => ({ error, stored: undefined });

const broken = (facts: Fact[], rest: Partial<History> = {}) =>
  check({ facts, calls: [], crashed: [], settled: SETTLED, ...rest }).map(({ rule }) => rule);
const crashOfA = { crashed: ['A'] };

describe('a value', () => {
  const old = write('B', 0, 'old');
  const both = [old, write('A', 100, 'new')];

  test('may be either one while a write is under way', () => {
    expect(broken([...both, read('A', 105, 'old'), read('A', 105, 'new'), read(STORE, 95, 'new')])).toEqual([]);
  });

  test('is the new one at once on its machine and in the store, and elsewhere after the lag', () => {
    expect(broken([...both, read('A', 111, 'old')])).toEqual(['lost']);
    expect(broken([...both, read(STORE, 111, 'old')])).toEqual(['lost']);
    expect(broken([...both, read('C', 1100, 'old')])).toEqual([]);
    expect(broken([...both, read('C', 1111, 'old')])).toEqual(['lost']);
  });

  test('of either of two overlapping writes may stay', () => {
    for (const value of ['old', 'new'])
      expect(broken([old, write('A', 5, 'new'), read(STORE, FINAL, value)])).toEqual([]);
  });

  test('is one that somebody has begun to write', () => {
    expect(broken([...both, read('A', 200, '\0')])).toEqual(['unwritten']);
    expect(broken([...both, read('A', 50, 'new')])).toEqual(['unwritten']);
  });

  test('stays for a descriptor of another machine, and after a crash for one of its own', () => {
    const late = { opened: 50, follows: true };
    expect(broken([...both, read('C', 5000, 'old', { opened: 50 })])).toEqual([]);
    expect(broken([...both, read('A', 5000, 'old', late)])).toEqual(['lost']);
    expect(broken([...both, read('A', 5000, 'old', late)], crashOfA)).toEqual([]);
  });

  test('that was refused shows only on its own machine, unless a crash failed it', () => {
    const refused = [old, write('A', 100, 'new', failing('ESTALE'))];
    expect(broken([...refused, read('A', 105, 'new'), read(STORE, FINAL, 'old')])).toEqual([]);
    expect(broken([...refused, read(STORE, FINAL, 'new')])).toEqual(['unwritten']);
    for (const value of ['old', 'new']) expect(broken([...refused, read(STORE, FINAL, value)], crashOfA)).toEqual([]);
  });

  test('that write-back took is stored in the end, also after a crash', () => {
    const queued = [old, write('A', 100, 'new', { stored: undefined })];
    expect(broken([...queued, read(STORE, 5000, 'old')])).toEqual([]);
    expect(broken([...queued, read(STORE, FINAL, 'old')], crashOfA)).toEqual(['lost']);
  });

  test('never changes by a credential that may only read', () => {
    const tried = (rest: object) => [old, write('A', 100, 'new', { forbidden: true, ...rest })];
    expect(broken([...tried(failing('CONNECTION_LOST')), read(STORE, FINAL, 'new')], crashOfA)).toEqual(['unwritten']);
    expect(broken(tried({}))).toEqual(['error']);
  });

  test("need not follow an edit of its file's other name", () => {
    const linked = [old, write('A', 100, 'new', { incidental: true })];
    for (const value of ['old', 'new']) expect(broken([...linked, read(STORE, FINAL, value)])).toEqual([]);
    expect(broken([...linked, write('A', 200, 'newer'), read(STORE, FINAL, 'new')])).toEqual(['lost']);
  });
});

describe('a log', () => {
  const appends = [append('A', 0, 'one'), append('B', 100, 'two')];
  const endsAs = (...records: string[]) => scan(STORE, FINAL, records);

  test('has each acknowledged record once and in order, and nothing else', () => {
    expect(broken([...appends, endsAs('one', 'two')])).toEqual([]);
    expect(broken([...appends, endsAs('two')])).toEqual(['lost']);
    expect(broken([...appends, endsAs('two', 'one')])).toEqual(['order']);
    expect(broken([...appends, endsAs('one', 'two', 'two')])).toEqual(['unwritten']);
    expect(broken([...appends, append('A', 200, 'three', failing('EIO')), endsAs('one', 'two', 'thr')])).toEqual([
      'unwritten',
    ]);
  });

  test('gives a reader a start of itself, as long as freshness asks for', () => {
    const withScan = (...args: Parameters<typeof scan>) => broken([...appends, scan(...args), endsAs('one', 'two')]);
    expect(withScan('C', 500, ['one'])).toEqual([]);
    expect(withScan('B', 105, ['one', 'tw'])).toEqual([]);
    expect(withScan('C', 105, ['one', 'tw'])).toEqual(['unwritten']);
    expect(withScan('C', 500, ['one', '\0\0\0'])).toEqual(['unwritten']);
    expect(withScan('C', 2000, ['one'])).toEqual(['lost']);
  });

  test("shows a race's loser only on its machine, and never mixed with the winner", () => {
    const race = [append('A', 0, 'loser', failing('ESTALE')), append('B', 0, 'one'), append('B', 20, 'two')];
    const withScan = (machine: string, records: string[]) =>
      broken([...race, scan(machine, 25, records), endsAs('one', 'two')]);
    expect(withScan('A', ['loser'])).toEqual([]);
    expect(broken([...race, scan('A', 5000, ['loser']), endsAs('one', 'two')])).toEqual([]);
    expect(withScan('C', ['loser'])).toEqual(['lost']);
    expect(withScan('A', ['loser', 'two'])).toEqual(['lost']);
  });

  test('may lack what was queued under a lock only after a crash', () => {
    const facts = [append('A', 0, 'one', { stored: undefined, queuedUnderLock: true }), endsAs()];
    expect(broken(facts)).toEqual(['lost']);
    expect(broken(facts, crashOfA)).toEqual([]);
  });
});

test('a lock has one holder, or only shared ones, until a crash', () => {
  expect(broken([hold('A', 0, true), hold('B', 11, true), hold('A', 30, false), hold('B', 35, false)])).toEqual([]);
  expect(broken([hold('A', 0, true), hold('B', 5, false)])).toEqual(['holders']);
  expect(broken([hold('A', 0, true), hold('B', 5, true)], crashOfA)).toEqual([]);
});

test('a new name has one maker, who is never told that it exists', () => {
  const claim = (machine: string, rest = {}) => write(machine, 0, machine, { exclusive: true, ...rest });
  const told = failing('EEXIST');
  expect(broken([claim('A'), claim('B', told)])).toEqual([]);
  expect(broken([claim('A', failing('EIO')), claim('B', told)], crashOfA)).toEqual([]);
  expect(broken([claim('A'), claim('B')])).toEqual(['holders']);
  expect(broken([claim('A', told), claim('B', told)], crashOfA)).toEqual(['holders']);
});

test('whoever has seen a marker finds its data', () => {
  const [data, queued] = [{ key: 'data' }, { stored: undefined }];
  const job = [
    write(STORE, -100, 'none', data),
    write('A', 0, 'rows', { ...data, ...queued }),
    write('A', 20, 'done', { ...queued, after: ['data'] }),
  ];
  expect(
    broken([...job, read(STORE, 40, 'none', data), read(STORE, 60, 'done'), read(STORE, 80, 'rows', data)]),
  ).toEqual([]);
  expect(broken([...job, read(STORE, 60, 'done'), read(STORE, 80, 'none', data)])).toEqual(['order']);
});

test('an error needs a cause, and a crash is none for a missing file', () => {
  const call = (error: string, allowed = false): Call[] => [
    { ...at('A', 0), program: 'p', text: 'open(f)', error, allowed },
  ];
  expect(broken([], { calls: call('ESTALE', true) })).toEqual([]);
  expect(broken([], { calls: call('EIO'), ...crashOfA })).toEqual([]);
  expect(broken([], { calls: call('EIO'), crashed: ['B'] })).toEqual(['error']);
  expect(broken([], { calls: call('ENOENT'), ...crashOfA })).toEqual(['error']);
});
