import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { SharedLock } from '../../src/cache/shared-lock.js';

test('readers overlap, a writer is alone, and a reader does not pass a waiting writer', async () => {
  const lock = new SharedLock();
  const events = [];
  const work = (name) => async () => {
    events.push(`+${name}`);
    await nextTurn();
    events.push(`-${name}`);
  };
  await Promise.all([
    lock.shared(work('r1')),
    lock.shared(work('r2')),
    lock.exclusive(work('w')),
    lock.shared(work('r3')),
  ]);
  expect(events.join(' ')).toBe('+r1 +r2 -r1 -r2 +w -w +r3 -r3');
});

test('work that fails lets go of the lock', async () => {
  const lock = new SharedLock();
  await expect(lock.exclusive(() => Promise.reject(new Error('failed')))).rejects.toThrow('failed');
  expect(lock.isWanted).toBe(false);
});
