import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Clock } from '../../src/rx/clock.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function taskDueAt(clock, deadline) {
  const task = {
    ranAt: undefined,
    tick(now) {
      if (now < deadline) return deadline;
      task.ranAt = now;
      return Infinity;
    },
  };
  clock.schedule(task, deadline);
  return task;
}

test('one timer serves every deadline, and none is left afterwards', () => {
  const clock = new Clock(() => {});
  const start = clock.now;
  const [late, early] = [taskDueAt(clock, start + 500), taskDueAt(clock, start + 20)];
  expect(vi.getTimerCount()).toBe(1);
  vi.advanceTimersByTime(100);
  expect(early.ranAt - start).toBeCloseTo(20, -1);
  expect(late.ranAt).toBeUndefined();
  vi.advanceTimersByTime(500);
  expect(late.ranAt - start).toBeCloseTo(500, -1);
  expect(vi.getTimerCount()).toBe(0);
});

test('the time for which the process was stopped does not count', () => {
  const clock = new Clock(() => {});
  const start = clock.now;
  taskDueAt(clock, start + 200);
  const stopped = vi.spyOn(performance, 'now').mockReturnValue(start + 60_000);
  clock.update();
  stopped.mockRestore();
  expect(clock.now - start).toBeGreaterThanOrEqual(200);
  expect(clock.now - start).toBeLessThan(500);
});
