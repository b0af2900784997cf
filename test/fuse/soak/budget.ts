/** What a stage may spend. Most repeat a batch until the time is up, and the others multiply their counts by the scale. */
export interface Budget {
  ms: number;
  scale: number;
  seed: number;
}

/** Gives the variants a seed each, in turn, until the time is up and each has had one. */
export function* batches<Variant>({ ms, seed }: Budget, variants: readonly Variant[]): Generator<[Variant, number]> {
  const end = Date.now() + ms;
  for (let n = 0; n < variants.length || Date.now() < end; n++) yield [variants[n % variants.length], seed * 1e4 + n];
}
