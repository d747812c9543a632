import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { waitFor } from '../../src/sandbox/wait.js';
import type { Outcome, RunOptions } from '../../src/sandbox/workspace.js';
import type { Afsd } from './afsd.js';
import { uniqueName } from './sandbox.js';

/** Runs `first` in a shell as root, which then waits with its files open. Calling the result has it run `second`. */
export async function inTwoSteps(afsd: Afsd, first: string, second: string, options?: RunOptions) {
  const [ready, go] = [join(afsd.dir, uniqueName('ready')), join(afsd.dir, uniqueName('go'))];
  const script = `set -e\n${first}\n: > ${ready}\nuntil [ -e ${go} ]; do sleep 0.05; done\n${second}`;
  const outcome = afsd.trySh(script, options);
  await waitFor('the first step', () => existsSync(ready));
  return (): Promise<Outcome> => {
    writeFileSync(go, '');
    return outcome;
  };
}

/** Repeats `body` in a shell, with `$i` counting from 1, before, during and after `event`. Every command must succeed. */
export async function repeatAround(afsd: Afsd, body: string, event: () => Promise<unknown>, options?: RunOptions) {
  const [ready, last] = [join(afsd.dir, uniqueName('ready')), join(afsd.dir, uniqueName('last'))];
  const script = `for ((i = 1; ; i++)); do [ -e ${last} ] && end=1\n${body}\n: > ${ready}; [ -z "$end" ] || break; done; echo $i`;
  let hasEnded = false;
  const loop = afsd.sh(script, options).finally(() => (hasEnded = true));
  const happen = async () => {
    await waitFor('the first round', () => hasEnded || existsSync(ready));
    await event().finally(() => writeFileSync(last, ''));
  };
  const results = await Promise.allSettled([loop, happen()]);
  for (const result of results) if (result.status === 'rejected') throw result.reason;
  return Number(await loop);
}
