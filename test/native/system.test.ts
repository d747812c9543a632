import { closeSync, mkdtempSync, openSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { afterEach, expect, test, vi } from 'vitest';
import { loadBinding } from '../../src/native/load.js';

afterEach(() => void vi.unstubAllEnvs());

test.each(['', '1'])('a lock keeps others out until its descriptor closes (AFSD_NO_BINDING=%j)', async (off) => {
  vi.stubEnv('AFSD_NO_BINDING', off);
  vi.resetModules();
  const { canIdentifyPeers, tryLockFile } = await import('../../src/native/system.js');
  expect(canIdentifyPeers).toBe(off === '');

  const dir = mkdtempSync(join(tmpdir(), 'afsd-lock-'));
  const [first, second] = [openSync(join(dir, 'lock'), 'w'), openSync(join(dir, 'lock'), 'w')];
  rmSync(dir, { recursive: true });
  expect([tryLockFile(first), tryLockFile(second)]).toEqual([true, false]);
  closeSync(first);
  expect(tryLockFile(second)).toBe(true);
  closeSync(second);
});

test("the binding's CRC-32 is zlib's, whatever the length, the alignment and the seed", () => {
  const binding = loadBinding('system');
  const seeds = fc.integer({ min: 0, max: 2 ** 32 - 1 });
  const contents = fc.uint8Array({ maxLength: 20_000, size: 'max' });
  fc.assert(
    fc.property(contents, fc.nat(17), seeds, (whole, start, seed) => {
      const ends = [...Array.from({ length: 200 }, (_, length) => start + length), whole.length];
      const pieces = ends.map((end) => Buffer.from(whole.buffer).subarray(start, end)).filter(({ length }) => length);
      expect(pieces.map((bytes) => binding.crc32(bytes, seed))).toEqual(pieces.map((bytes) => crc32(bytes, seed)));
    }),
    { seed: 1, numRuns: 50 },
  );
});
