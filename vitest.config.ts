import { defineConfig } from 'vitest/config';

/** Tests that need the stock servers. The shared sandbox starts only when a run includes one. */
const SANDBOX_TESTS = ['test/mount/**/*.test.ts', 'test/**/*.sandbox.test.ts'];

export default defineConfig({
  test: {
    projects: [
      {
        test: { name: 'unit', include: ['test/**/*.test.ts'], exclude: SANDBOX_TESTS, testTimeout: 60_000 },
      },
      {
        test: { name: 'sandbox', include: SANDBOX_TESTS, testTimeout: 180_000, hookTimeout: 180_000 },
      },
    ],
  },
});
