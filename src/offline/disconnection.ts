/** `fs discon`. While it is offline the daemon sends no packet and takes none in, so every volume is out of reach. */
import { SharedLock } from '../cache/shared-lock.js';
import { endsWithin } from '../cell/time-limit.js';
import type { LastingState, Single } from '../lasting/state.js';
import type { Vfs } from '../vfs/vfs.js';
import type { Pins } from './pins.js';

/** How long unstored writes and pins get to catch up. Writes that need longer are held. */
const LAST_WORK_MS = 10_000;

/** In milliseconds since 1970, or 0 while online. The next serving process must read it before it sends anything. */
export const offlineSince = (lasting: LastingState): Single<number> => lasting.single('offline since');

export class Disconnection {
  readonly #vfs: Vfs;
  readonly #pins: Pins;
  readonly #turn = new SharedLock();

  constructor(vfs: Vfs, pins: Pins) {
    this.#vfs = vfs;
    this.#pins = pins;
  }

  set(isOffline: boolean): Promise<void> {
    return this.#turn.exclusive(async () => {
      if (isOffline !== this.#vfs.servers.isOffline) await (isOffline ? this.#goOffline() : this.#goOnline());
    });
  }

  async #goOffline(): Promise<void> {
    const { cache, servers } = this.#vfs;
    const lastWork = cache.writer.flushAll().then(() => this.#pins.catchUp());
    await endsWithin(LAST_WORK_MS, lastWork);
    // Or each writer elsewhere would wait for our answer to a break. We go by them until the cut, or would ask for more.
    await servers.giveUpCallbacks();
    this.#cutOff(Date.now());
    cache.log.warn('Offline: set by fs discon. No packet is sent until it is set online.');
    await cache.checkpoint();
  }

  async #goOnline(): Promise<void> {
    const { cache, servers } = this.#vfs;
    this.#cutOff(0);
    cache.log.info('Online: set by fs discon.');
    await Promise.all(servers.list().flatMap((server) => (server.isDown ? [server.probe()] : [])));
    cache.runner.reach.sweep();
  }

  #cutOff(since: number): void {
    const { cells, servers, lasting } = this.#vfs;
    offlineSince(lasting).set(since);
    servers.cutOff(since);
    cells.isOffline = servers.isOffline;
  }
}
