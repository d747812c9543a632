import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { sharedSandbox, startAfsd, waitFor } from '../support/index.js';

test.each(['0', '10000'])('with -busypoll %s, a burst is served and the daemon then sleeps', async (microseconds) => {
  const afsd = await startAfsd({ args: ['-busypoll', microseconds] });
  const cwd = afsd.path(await sharedSandbox().createVolume());
  const burst = 'echo line > file; for _ in {1..2000}; do read -r text < file; echo $text; done | uniq -c';
  expect((await afsd.sh(burst, { cwd })).trim()).toBe('2000 line');
  await waitFor('the daemon to sleep', () => /poll/.test(readFileSync(`/proc/${afsd.daemon.pid}/wchan`, 'utf8')));
  expect(await afsd.stop()).toBe(0);
});
