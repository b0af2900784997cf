import { expect, onTestFinished, test, vi } from 'vitest';
import { TraceFeed } from '../../../daemon/metrics/trace-feed.js';
import { Tracer } from '../../../daemon/metrics/tracer.js';
import { exchanges } from '../../../mounts/stores/azure/exchange.js';

function newFeed() {
  vi.useFakeTimers();
  onTestFinished(() => void vi.runAllTimers().useRealTimers());
  const tracer = new Tracer(new Map());
  const call = (path: string) => tracer.begin({ door: 'mount', pid: undefined, call: 'read', path }).end(undefined);
  return { tracer, call, feed: new TraceFeed(tracer) };
}

test('each watcher gets each line once, from when it began', () => {
  const { feed, call } = newFeed();
  const first = feed.after(undefined);
  call('/a');
  const second = feed.after(undefined);
  call('/b');
  const paths = [first, second].map(({ position }) => feed.after(position).lines.map(({ path }) => path));
  expect(paths).toEqual([['/a', '/b'], ['/b']]);
  expect(feed.after(feed.after(first.position).position).lines).toEqual([]);
});

test('a slow watcher gets only the latest lines, and can tell how many it has missed', () => {
  const { feed, call } = newFeed();
  const { position } = feed.after(undefined);
  for (let n = 1; n <= 10_000; n++) call(`/${'x'.repeat(4000)}/${n}`);
  const batch = feed.after(position);
  expect(batch.lines.length).toBeLessThan(2100);
  expect([batch.lines.at(-1)!.path.slice(-6), batch.position.lines]).toEqual(['/10000', 10_000]);
});

test('tracing ends by itself once nobody asks', () => {
  const { feed, tracer } = newFeed();
  expect([tracer.active, exchanges.hasSubscribers]).toEqual([false, false]);
  feed.after(undefined);
  expect([tracer.active, exchanges.hasSubscribers]).toEqual([true, true]);
  vi.advanceTimersByTime(5000);
  expect([tracer.active, exchanges.hasSubscribers]).toEqual([false, false]);
});
