import { afterAll, beforeAll, beforeEach, onTestFinished } from 'vitest';
import { Deferred } from '../../base/deferred.js';
import { lineOf } from '../support/link.js';
import { startStores, type StoreKind, type Stores } from '../support/stores.js';
import { Machine, type MachineOptions } from './machine.js';

/** One server for the file, and a way to get a machine on a new place of it. */
export function useMachines(kind: Exclude<StoreKind, 'local'>) {
  let stores: Stores;
  beforeAll(async () => void (stores = await startStores(kind, { link: true })));
  beforeEach(() => stores.link!.reset());
  afterAll(() => stores.stop());

  return async (options?: MachineOptions) => {
    const place = await stores.place({ timings: { stallMs: 20_000 } });
    const machine = await Machine.on(place.store, options);
    const link = stores.link!;
    const held: Deferred[] = [];
    onTestFinished(async () => {
      link.reset();
      for (const gate of held) gate.resolve();
      await machine.stop();
    });
    return {
      ...place,
      machine,
      link,
      /** The requests that an action makes. */
      async requestsOf(action: () => Promise<unknown>) {
        const before = link.requests.length;
        await action();
        return link.requests.slice(before);
      },
      /** Keeps matching requests from the server until the result is called. */
      hold(match: RegExp) {
        const gate = new Deferred();
        held.push(gate);
        link.intercept((request) => (match.test(lineOf(request)) ? gate.promise : undefined));
        return () => gate.resolve();
      },
    };
  };
}
