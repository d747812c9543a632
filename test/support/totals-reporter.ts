import type { Reporter, TestModule } from 'vitest/node';

/** Ends a run with one plain line. A skipped test counts as failed, as does a file or a run that breaks outside a test. */
export default class TotalsReporter implements Reporter {
  onTestRunEnd(modules: readonly TestModule[], unhandledErrors: readonly unknown[]) {
    const tests = modules.flatMap((module) => [...module.children.allTests()]);
    const passed = tests.filter((test) => test.result().state === 'passed').length;
    const brokenFiles = modules.filter((module) => module.errors().length > 0).length;
    console.log(`${passed} passed, ${tests.length - passed + brokenFiles + unhandledErrors.length} failed`);
  }
}
