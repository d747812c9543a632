/** A real refusal is rescued too quickly for a signal to be aimed at it. */
import { expect, test, vi } from 'vitest';
import { Writes } from '../../src/vfs/writes.js';

test.each([
  ['taken', undefined, 1],
  ['refused', () => Promise.reject(new Error('refused')), 0],
])('a waiting caller hears that a write is taken only if it is: %s', async (_, refusal, calls) => {
  const failures = { wouldZeroGap: () => false, admitWrite: () => refusal?.(), reportToWrite() {} };
  const writes = new Writes({ failures, writer: { isOpenTo: () => true, write() {} } });
  const waiter = { hasGone: () => false, onTaken: vi.fn() };
  await Promise.allSettled([writes.write({ vnode: {} }, 0, Buffer.alloc(1), { waiter })]);
  expect(waiter.onTaken).toHaveBeenCalledTimes(calls);
});
