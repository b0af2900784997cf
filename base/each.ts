import pMap from 'p-map';

/** Runs `work` on the items, `jobs` at a time. After a failure none is started, and it rejects once the rest have ended. */
export async function each<Item>(
  items: Iterable<Item> | AsyncIterable<Item>,
  jobs: number,
  work: (item: Item) => Promise<void>,
): Promise<void> {
  const errors: unknown[] = [];
  const start = async (item: Item): Promise<void> => {
    if (errors.length === 0) await work(item).catch((error: unknown) => errors.push(error));
  };
  async function* untilFailure(): AsyncIterable<Item> {
    for await (const item of items) {
      if (errors.length > 0) return;
      yield item;
    }
  }
  await pMap(Symbol.asyncIterator in items ? untilFailure() : items, start, { concurrency: jobs });
  if (errors.length > 0) throw errors[0];
}
