import fc from 'fast-check';
import { expect, test } from 'vitest';
import { buffers } from '../../src/cache/buffer-pool.js';

test('most of a pooled buffer is kept without a copy, and other bytes are copied', () => {
  const pooled = buffers.take(65536);
  expect(buffers.keep(pooled.subarray(32768)).buffer).toBe(pooled.buffer);
  expect(buffers.keep(pooled.subarray(32769)).buffer).not.toBe(pooled.buffer);
  const foreign = Buffer.alloc(65536);
  expect(buffers.keep(foreign).buffer).not.toBe(foreign.buffer);
});

test('no buffer is reused until all who have it have given it back', () => {
  const step = fc.record({ action: fc.constantFrom('take', 'keep', 'give'), pick: fc.nat(), length: fc.nat(9000) });
  const property = fc.property(fc.array(step, { maxLength: 60, size: 'max' }), (steps) => {
    const held = [];
    for (const [mark, { action, pick, length }] of steps.entries()) {
      const chosen = held[pick % held.length];
      if (action === 'take' || !chosen) held.push({ bytes: buffers.take(length).fill(mark), mark });
      else if (action === 'keep') held.push({ ...chosen, bytes: buffers.keep(chosen.bytes.subarray(0, length)) });
      else buffers.give(held.splice(held.indexOf(chosen), 1)[0].bytes);
      expect(held.every(({ bytes, mark }) => bytes.equals(Buffer.alloc(bytes.length, mark)))).toBe(true);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});
