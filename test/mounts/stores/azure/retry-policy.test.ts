import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { DEFAULT_TIMINGS, RetryBudget } from '../../../../mounts/stores/azure/retry-policy.js';

beforeEach(() => void vi.useFakeTimers({ toFake: ['performance', 'Date'], now: 0 }));
afterEach(() => void vi.useRealTimers());

describe('the retry policy', () => {
  it('starts quickly, backs off, and gives up after 60 s', () => {
    const budget = new RetryBudget(DEFAULT_TIMINGS);
    const pauses = [];
    for (let pause; (pause = budget.pauseMs()) !== undefined; vi.advanceTimersByTime(Math.ceil(pause)))
      pauses.push(pause);
    expect(pauses[0]).toBeLessThanOrEqual(40);
    expect(pauses[8]).toBeGreaterThanOrEqual(2000);
    expect(Math.max(...pauses)).toBeLessThanOrEqual(4000);
    expect(Date.now()).toBe(60_000);
  });

  it('spreads the retries of calls that failed together', () => {
    expect(new Set(Array.from({ length: 20 }, () => new RetryBudget(DEFAULT_TIMINGS).pauseMs())).size).toBeGreaterThan(
      10,
    );
  });

  it.each([
    ['7', 7000],
    [new Date(9000).toUTCString(), 9000],
    ['soon', 0],
  ])('reads Retry-After: %s', (value, ms) => {
    const pause = new RetryBudget(DEFAULT_TIMINGS).pauseMs(value)!;
    expect(pause).toBeGreaterThan(ms);
    expect(pause).toBeLessThanOrEqual(ms + 40);
  });

  it('takes only new ground for progress', () => {
    const budget = new RetryBudget(DEFAULT_TIMINGS);
    for (const bytes of [100, 200, 300]) {
      vi.advanceTimersByTime(50_000);
      expect(budget.spent).toBe(false);
      budget.progressed(bytes);
    }
    vi.advanceTimersByTime(50_000);
    budget.progressed(300);
    vi.advanceTimersByTime(10_000);
    expect(budget.pauseMs()).toBeUndefined();
  });

  it('allows a longer silence after a stall, but not past the end', () => {
    const budget = new RetryBudget(DEFAULT_TIMINGS);
    expect(budget.silenceMs(0)).toBe(20_000);
    budget.stalled();
    expect(budget.silenceMs(0)).toBe(40_000);
    vi.advanceTimersByTime(45_000);
    expect(budget.silenceMs(0)).toBe(15_000);
  });
});
