/**
 * Gives back the callbacks of vnodes that have left the status cache. A server has room for only so many, and each one
 * makes a writer on another client wait for our answer.
 *
 * A server keeps one callback per client and file, and GiveUpCallBacks deletes it whichever call it came from. So from
 * just before that call is sent until it has ended, no reply about its files counts as giving one.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { QUICK_CALL, type CallLimits, type Server } from '../cell/servers/server.js';
import { endsWithin } from '../cell/time-limit.js';
import { ANONYMOUS } from '../cell/tokens.js';
import { GIVE_UP_LIMIT, giveUpCallbacks } from '../protocol/rxafs.js';
import { RxError } from '../rx/index.js';
import type { CacheCounters } from './counters.js';
import type { StatusCache } from './status-cache.js';
import type { Vnode } from './vnode.js';

const FIRST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 60_000;
const MOST_UNSWEPT = 2000;
const LIMITS: CallLimits = { ...QUICK_CALL, urgency: 'background' };
/** How long a call that we have stopped waiting for may yet be run by its server. */
const STRAGGLER_MS = 60_000;

export class EvictedCallbacks {
  readonly #status: StatusCache;
  readonly #counters: CacheCounters;
  /** In the order of eviction. Those that stay are in use, or too few to be worth a call. */
  readonly #evicted = new Set<Vnode>();
  /** Each server gets one call at a time. */
  readonly #busy = new Map<Server, Promise<void>>();
  #addedSinceSweep = 0;
  #timer: NodeJS.Timeout | undefined;
  #pauseMs = FIRST_PAUSE_MS;

  constructor(status: StatusCache, counters: CacheCounters) {
    this.#status = status;
    this.#counters = counters;
  }

  add(vnode: Vnode): void {
    // A read-only or backup volume has one callback for all of its files.
    if (vnode.home.type !== 'rw' || vnode.serverHoldsUntil === 0 || this.#status.isWatched(vnode)) return;
    this.#evicted.add(vnode);
    this.#addedSinceSweep++;
    if (!this.#timer || this.#pauseMs > FIRST_PAUSE_MS) this.#sweepIn(FIRST_PAUSE_MS);
  }

  /** For work that evicts faster than callbacks go back. Each that waits takes memory here, and room at its server. */
  async keepUp(): Promise<void> {
    if (this.#addedSinceSweep >= MOST_UNSWEPT) this.#sweep();
    if (this.#busy.size === 0) return;
    const running = [...this.#busy].flatMap(([server, givingBack]) => (server.isDown ? [] : [givingBack]));
    await endsWithin(FIRST_PAUSE_MS, Promise.all(running));
  }

  #sweepIn(pauseMs: number): void {
    clearTimeout(this.#timer);
    this.#pauseMs = pauseMs;
    this.#timer = setTimeout(() => this.#sweep(), pauseMs).unref();
  }

  #sweep(): void {
    this.#addedSinceSweep = 0;
    const unused = new Map<Server, Vnode[]>();
    const directories = this.#directoriesInUse();
    for (const vnode of this.#evicted) {
      if (!this.#isOwed(vnode)) this.#evicted.delete(vnode);
      if (!this.#isSpare(vnode) || directories.has(vnode)) continue;
      const vnodes = unused.get(vnode.server!) ?? [];
      unused.set(vnode.server!, vnodes);
      vnodes.push(vnode);
    }
    for (const [server, vnodes] of unused) {
      if (this.#busy.has(server)) continue;
      const givingBack = this.#giveBackAll(server, vnodes).finally(() => this.#busy.delete(server));
      this.#busy.set(server, givingBack);
    }
    // Nothing tells us when a vnode stops being used.
    if (this.#evicted.size > 0) this.#sweepIn(Math.min(2 * this.#pauseMs, LONGEST_PAUSE_MS));
    else this.#timer = undefined;
  }

  /** Those whose rights apply to a file that stays. */
  #directoriesInUse(): Set<Vnode | undefined> {
    const directories = new Set<Vnode | undefined>();
    for (const vnode of this.#status.recent()) directories.add(vnode.directory);
    for (const vnode of this.#evicted) if (vnode.directory && this.#isInUse(vnode)) directories.add(vnode.directory);
    return directories;
  }

  #isOwed(vnode: Vnode): boolean {
    return Date.now() < vnode.serverHoldsUntil && !this.#status.isRecent(vnode) && !this.#status.isWatched(vnode);
  }

  #isInUse(vnode: Vnode): boolean {
    const isBusy = vnode.writes !== undefined || vnode.fetchingStatus !== undefined || vnode.isBeingChanged;
    return isBusy || vnode.inode !== undefined || this.#status.openersOf(vnode).length > 0;
  }

  #isSpare(vnode: Vnode): boolean {
    return this.#isOwed(vnode) && !vnode.isBeingGivenBack && !this.#isInUse(vnode);
  }

  async #giveBackAll(server: Server, vnodes: readonly Vnode[]): Promise<void> {
    const batch: Vnode[] = [];
    for (let next = 0; next < vnodes.length && !server.isDown; next++) {
      const vnode = vnodes[next]!;
      // It may have come into use during an earlier call.
      if (this.#isSpare(vnode) && vnode.server === server) batch.push(vnode);
      if (batch.length === GIVE_UP_LIMIT) await this.#giveBack(server, batch.splice(0));
    }
  }

  /** It never rejects: a callback that cannot be given back runs out by itself. */
  async #giveBack(server: Server, vnodes: readonly Vnode[]): Promise<void> {
    for (const vnode of vnodes) {
      this.#evicted.delete(vnode);
      vnode.serverHoldsUntil = 0;
      vnode.isBeingGivenBack = true;
      this.#status.invalidate(vnode, 'callback given back');
    }
    try {
      await server.call(ANONYMOUS, giveUpCallbacks(vnodes), LIMITS);
      this.#counters.callbacksGivenBack += vnodes.length;
    } catch (error) {
      if (error instanceof RxError && !error.remote) await sleep(STRAGGLER_MS, undefined, { ref: false });
    }
    for (const vnode of vnodes) {
      vnode.isBeingGivenBack = false;
      // For the sake of calls that are still on their way.
      this.#status.invalidate(vnode, 'callback given back');
    }
  }
}
