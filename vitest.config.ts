import { defineConfig } from 'vitest/config';

/** Tests that need the stock servers. The shared sandbox starts only when a run includes one. */
const SANDBOX_TESTS = ['test/mount/**/*.test.ts', 'test/**/*.sandbox.test.ts'];
const setupFiles = ['test/support/file-setup.ts'];

export default defineConfig({
  test: {
    reporters: ['default', './test/support/totals-reporter.ts'],
    projects: [
      {
        test: { name: 'unit', include: ['test/**/*.test.ts'], exclude: SANDBOX_TESTS, setupFiles, testTimeout: 60_000 },
      },
      {
        test: {
          name: 'sandbox',
          include: SANDBOX_TESTS,
          globalSetup: 'test/support/global-setup.ts',
          setupFiles,
          testTimeout: 180_000,
          hookTimeout: 180_000,
        },
      },
    ],
  },
});
