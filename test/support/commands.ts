import { randomInt } from 'node:crypto';
import type { RunOptions } from '../../src/sandbox/workspace.js';
import { startAfsd, type Afsd, type AfsdOptions } from './afsd.js';
import { sharedSandbox } from './sandbox.js';

/** A loopback address that no other test, and no sandbox, is using. */
export const spareAddress = () => `127.${randomInt(1, 255)}.${randomInt(200, 255)}.${randomInt(1, 255)}`;

/** Runs a script that ends in an `fs` subcommand, adding -json, and returns what that prints. */
export async function fsJson(afsd: Afsd, script: string, options?: RunOptions) {
  return JSON.parse(await afsd.sh(`${script} -json`, options));
}

/** A daemon that serves rmtsys, and a way to run stock OpenAFS programs against it. */
export async function startWithRmtsys({ args = [], ...options }: AfsdOptions = {}) {
  const address = spareAddress();
  const afsd = await startAfsd({ ...options, args: ['-rmtsys', ...args], env: { AFSD_RMTSYS_ADDRESS: address } });
  const stock = async (words: [string, ...string[]], run: RunOptions = {}) => {
    const env = { ...afsd.environment(run.uid), AFSSERVER: address };
    const outcome = await sharedSandbox().stock(words, { ...run, env });
    // Stock's rmtsys client adds a line of its own to each failure.
    return { ...outcome, stdout: outcome.stdout.replace(/^Warning: Remote pioctl.*\n/gm, '') };
  };
  return { afsd, stock, address };
}
