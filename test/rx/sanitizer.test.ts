import { execFile } from 'node:child_process';
import { resolve } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';

const run = promisify(execFile);

test('the binding passes the cipher, fuzz and fault tests under AddressSanitizer', { timeout: 300_000 }, async () => {
  await run(process.execPath, ['scripts/build-native.mjs', '--asan', 'rx']);
  const env = {
    ...process.env,
    NO_COLOR: '1',
    LD_PRELOAD: (await run('cc', ['-print-file-name=libasan.so'])).stdout.trim(),
    AFSD_BINDING_DIR: resolve('build/native-asan'),
    // Node leaves its own memory to the system at exit.
    ASAN_OPTIONS: 'detect_leaks=0',
  };
  const files = ['fcrypt', 'fuzz', 'faults'].map((name) => `test/rx/${name}.test.ts`);
  const vitest = ['node_modules/vitest/vitest.mjs', 'run', '--reporter=dot', ...files];
  const { stdout, stderr } = await run(process.execPath, vitest, { env });
  expect(stderr).not.toContain('AddressSanitizer');
  expect(stdout).toContain('Test Files  3 passed (3)');
});
