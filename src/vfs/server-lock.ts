import type { Cache } from '../cache/cache.js';
import type { Vnode } from '../cache/vnode.js';
import type { Principal } from '../cell/tokens.js';
import { hasCode, messageOf } from '../protocol/errors.js';
import { extendLock, releaseLock, setLock, type LockType } from '../protocol/rxafs.js';

/** The server lets a lock go this long after it last heard of it. */
const LIFETIME_MS = 300_000;
const EXTEND_MS = 60_000;

/**
 * The server's lock on a whole file, which backs all of this machine's locks on it. The server keeps only a count, with
 * no owner and no way to turn a read lock into a write lock. One call at a time.
 */
export class ServerLock {
  #held: LockType | undefined;
  /** The file's generation when the read lock was taken. */
  #generation = 0;
  /** Local locks are standing on a server lock that we let go of or lost. */
  #hasLapsed = false;
  #confirmedAt = 0;
  #principal: Principal = '';
  #timer: NodeJS.Timeout | undefined;
  readonly #cache: Cache;
  readonly #vnode: Vnode;

  constructor(cache: Cache, vnode: Vnode) {
    this.#cache = cache;
    this.#vnode = vnode;
  }

  get held(): LockType | undefined {
    return this.#held;
  }

  /**
   * Gets at least this type of lock. `busy` means that another client has one. `changed` means that another client
   * wrote to the file under our read lock, which must be let go of before any other can be had.
   */
  async raise(type: LockType, principal: Principal): Promise<'held' | 'busy' | 'changed'> {
    const vnode = this.#vnode;
    const { status } = this.#cache;
    // Nothing can change a read-only volume, and only read locks can be asked for there.
    if (vnode.home.type !== 'rw') return 'held';
    this.#noticeExpiry();
    if (this.#held === 'read' && type === 'write') {
      if ((await status.refetch(vnode, principal)).lockCount > 1) return 'busy';
      await this.release();
      this.#hasLapsed = true;
      const isRaised = await this.#set('write', principal).catch(async (error: unknown) => {
        await this.#set('read', principal);
        throw error;
      });
      if (!isRaised) {
        await this.#set('read', principal);
        return 'busy';
      }
    } else if (!this.#held && !(await this.#set(type, principal))) {
      return 'busy';
    }
    await status.validate(vnode, principal);
    if (this.#hasLapsed && vnode.generation !== this.#generation) return 'changed';
    this.#hasLapsed = false;
    this.#generation = vnode.generation;
    return 'held';
  }

  /** Never rejects: a lock that cannot be released runs out by itself. */
  async release(): Promise<void> {
    this.#noticeExpiry();
    const wasHeld = this.#held !== undefined;
    this.#held = undefined;
    this.#hasLapsed = false;
    clearInterval(this.#timer);
    if (!wasHeld) return;
    await this.#cache.runner
      .onVolume(this.#vnode.home, this.#principal, releaseLock(this.#vnode))
      .catch((error: unknown) => this.#warn('release', error));
  }

  async #set(type: LockType, principal: Principal): Promise<boolean> {
    const { runner, status } = this.#cache;
    try {
      this.#confirmedAt = (await runner.onVolume(this.#vnode.home, principal, setLock(this.#vnode, type))).sentAt;
    } catch (error) {
      if (!hasCode(error, 'EAGAIN')) throw error;
      // After ten refusals in a row a server holds back each further one for seconds. A call that succeeds ends the row.
      await status.refetch(this.#vnode, principal);
      return false;
    }
    this.#held = type;
    this.#principal = principal;
    this.#timer = setInterval(() => void this.#extend(), EXTEND_MS).unref();
    return true;
  }

  async #extend(): Promise<void> {
    this.#noticeExpiry();
    if (!this.#held) return;
    const timer = this.#timer;
    try {
      const { sentAt } = await this.#cache.runner.onVolume(this.#vnode.home, this.#principal, extendLock(this.#vnode));
      this.#confirmedAt = Math.max(this.#confirmedAt, sentAt);
    } catch (error) {
      if (!this.#held || this.#timer !== timer) return;
      if (hasCode(error, 'EINVAL')) this.#lose();
      else this.#warn('extend', error);
    }
  }

  #noticeExpiry(): void {
    if (this.#held && Date.now() - this.#confirmedAt > LIFETIME_MS) this.#lose();
  }

  /** Whatever lock the server has by now is another client's, and not ours to extend or release. */
  #lose(): void {
    this.#held = undefined;
    this.#hasLapsed = true;
    clearInterval(this.#timer);
    this.#cache.log.warn(`The server no longer holds our lock on ${this.#vnode.key}, so other clients can take it.`);
  }

  #warn(verb: string, error: unknown): void {
    if (hasCode(error, 'ESTALE')) return;
    this.#cache.log.warn(`Could not ${verb} the lock on ${this.#vnode.key}: ${messageOf(error)}`);
  }
}
