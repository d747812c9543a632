import { beforeAll, beforeEach } from 'vitest';
import { sharedSandbox, startAfsd, uniqueName, type Afsd, type Volume } from '../support/index.js';
import { startPuppet } from './puppet.js';

/** One client's way into the current test's directory. */
export class Place {
  afsd!: Afsd;
  volume!: Volume;
  dir = '';

  path = (...names: string[]) => this.afsd.path(this.volume, this.dir, ...names);
  sh = (script: string, env = {}) => this.afsd.sh(script, { cwd: this.path(), env });
  puppet = () => startPuppet({ cwd: this.path() });
}

/**
 * Gives a file's tests two daemons, on both of which root is alice, and each test an empty directory in which anyone
 * may write. `args` are for the first daemon.
 */
export function useTwoClients(args: string[] = []) {
  const [here, there] = [new Place(), new Place()];
  beforeAll(async () => {
    [here.afsd, there.afsd, here.volume] = await Promise.all([
      startAfsd({ args }),
      startAfsd(),
      sharedSandbox().createVolume(),
    ]);
    there.volume = here.volume;
    await Promise.all([here.afsd.login('alice'), there.afsd.login('alice')]);
  });
  beforeEach(async () => {
    here.dir = there.dir = uniqueName('d');
    await here.afsd.sh(`mkdir ${here.path()}`);
  });
  return { here, there };
}
