import { join } from 'node:path';
import { inject } from 'vitest';
import { endsWithin } from '../../src/cell/time-limit.js';
import { Client, type ClientOptions } from '../../src/sandbox/client.js';
import type { RunOptions } from '../../src/sandbox/workspace.js';
import { sharedSandbox, type TestSandbox, type Volume } from './sandbox.js';
import { atScopeEnd, scopedWorkspace } from './scope.js';

const SHOWN_LOG_BYTES = 4000;
const CLEAN_STOP_MS = 3000;

export interface AfsdOptions extends ClientOptions {
  sandbox?: TestSandbox;
  /** By default true, which `path` needs. */
  dynroot?: boolean;
}

/** One of our daemons, not yet started. It is killed and unmounted when the current scope ends. */
export class Afsd extends Client {
  constructor({ sandbox = sharedSandbox(), dynroot = true, args = [], ...options }: AfsdOptions = {}) {
    const implied = [...(dynroot ? ['-dynroot'] : []), ...(inject('portable') ? ['-portable'] : [])];
    super(scopedWorkspace(), sandbox.layout, { ...options, args: [...implied, ...args] });
  }

  /** A path in a volume, through this daemon's mount. */
  path({ name, cell }: Volume, ...names: string[]): string {
    return join(this.volumePath(name, cell), ...names);
  }

  /** Runs `afsd -restart`, which returns once the new server is serving. */
  async restart(): Promise<void> {
    await this.output(['afsd', '-restart']);
    await this.findServer();
  }

  /** Kills the server, and returns once the next is serving. The keeper gives up at ten quick deaths in a row. */
  async killServer(): Promise<void> {
    const { pid } = await this.findServer();
    this.server.signal('SIGKILL');
    await this.daemon.waitFor('the next server', async () => (await this.findServer()).pid !== pid);
  }

  /** Runs a bash script, in which every command must succeed, and returns what it printed. */
  sh(script: string, options?: RunOptions): Promise<string> {
    return this.output(['bash', '--norc', '-e', '-o', 'pipefail', '-c', script], options);
  }

  /** Runs a bash script, whatever its exit status. */
  trySh(script: string, options?: RunOptions) {
    return this.run(['bash', '--norc', '-c', script], options);
  }
}

/** Starts one of our daemons. If a test fails, the end of its log is shown. */
export async function startAfsd(options?: AfsdOptions): Promise<Afsd> {
  const afsd = new Afsd(options);
  await afsd.start();
  atScopeEnd(async (testFailed) => {
    if (testFailed) console.error(`The log of afsd on ${afsd.mountDir} ends:\n${afsd.log().slice(-SHOWN_LOG_BYTES)}`);
    // A daemon that is killed keeps its callbacks, and the next to write a shared volume would wait for it.
    await endsWithin(CLEAN_STOP_MS, afsd.stop());
  });
  return afsd;
}
