import { expect, test } from 'vitest';
import { packGraph, unpackGraph, type Kind } from '../../base/object-graph.js';

class Old {
  next: unknown;
  size = 0n;
}

class Newer extends Old {
  added = 'initial';
}

const kindOf = (make: () => object): Kind[] => [{ name: 'node', is: (value) => value instanceof Old, make }];

test('cycles, shared objects and bytes arrive whole, and a new field keeps its initial value', () => {
  const [one, other, shared] = [new Old(), new Old(), { bytes: Buffer.from('ab') }];
  Object.assign(one, { next: new Map([[other, shared]]), size: 2n ** 70n });
  other.next = new Set([one, shared]);
  const kinds = kindOf(() => new Newer());
  const { root } = unpackGraph<Newer>(packGraph(one, kinds), kinds);
  const [[second, data]] = root.next as Map<Newer, object>;
  expect(root).toMatchObject({ size: 2n ** 70n, added: 'initial' });
  expect(data).toEqual(shared);
  expect([...(second.next as Set<unknown>)].map((each, at) => each === [root, data][at])).toEqual([true, true]);
});

test('a retired field is dropped', () => {
  const kinds = kindOf(() => new Old()).map((kind) => ({ ...kind, retired: ['added'] }));
  expect(unpackGraph(packGraph(new Newer(), kinds), kinds).root).toEqual(new Old());
});

test('what cannot be copied is refused, never left out', () => {
  const kinds = kindOf(() => new Old());
  const holding = (next: unknown) => () => packGraph(Object.assign(new Old(), { next }), kinds);
  expect(holding(Promise.resolve())).toThrow('a Promise cannot be handed over');
  expect(holding([function callback() {}])).toThrow('the function callback');
  expect(() => unpackGraph(packGraph(new Newer(), kinds), kinds)).toThrow('knows no added of a node');
  expect(() => unpackGraph(packGraph(new Old(), kinds), [])).toThrow('knows no node');
});
