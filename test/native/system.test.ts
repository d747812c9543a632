import { closeSync, mkdtempSync, openSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';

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
