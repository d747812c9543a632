import { randomInt } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import type { Cache } from '../cache/cache.js';
import { SharedLock } from '../cache/shared-lock.js';
import type { Vnode } from '../cache/vnode.js';
import { AfsError } from '../protocol/errors.js';
import { Right } from '../protocol/rights.js';
import type { LockType } from '../protocol/rxafs.js';
import { denied, type Access } from './access.js';
import { LockTable, type Lock, type LockRange } from './lock-table.js';
import type { Handle } from './open-files.js';
import { ServerLock } from './server-lock.js';

/** The server never makes a caller wait, so we ask again: soon at first, and then about once a second. */
const FIRST_POLL_MS = 20;
const LONGEST_POLL_MS = 1000;

interface LockedFile {
  readonly table: LockTable;
  readonly server: ServerLock;
  /** One change at a time. */
  readonly turn: SharedLock;
  /** Emits `freed` when a local lock goes. */
  readonly events: EventEmitter;
  users: number;
}

/** What stands in the way of a lock. Another client's shows as a lock on the whole file, with pid 0. */
export type Blocker = Pick<Lock, 'type' | 'start' | 'end' | 'pid'>;

/** `flock` and `fcntl` locks. Ranges are enforced here; between clients, any lock covers the whole file. */
export class Locks {
  readonly #cache: Cache;
  readonly #access: Access;
  readonly #files = new Map<Vnode, LockedFile>();

  constructor(cache: Cache, access: Access) {
    this.#cache = cache;
    this.#access = access;
  }

  /**
   * Takes a lock, after which the cached status is current. Without `wait` it rejects with EAGAIN rather than wait;
   * with it, it rejects with EINTR once that is aborted.
   */
  async lock(lock: Lock, wait?: AbortSignal): Promise<void> {
    const { handle } = lock;
    await this.#requireRight(lock);
    // A `flock` that changes type is first let go of, here as on a local disk.
    const converted = this.#files
      .get(handle.vnode)
      ?.table.all.some(({ family, owner, type }) => family === 'flock' && owner === lock.owner && type !== lock.type);
    if (lock.family === 'flock' && converted) await this.unlock(handle, lock);

    await this.#using(handle.vnode, async (file) => {
      for (let pause = FIRST_POLL_MS; ; pause = Math.min(2 * pause, LONGEST_POLL_MS)) {
        const outcome = await file.turn.exclusive(() => this.#tryLock(file, lock));
        if (outcome === 'held') return;
        if (!wait) throw new AfsError('EAGAIN', 'the file is locked');
        if (outcome === 'changed')
          throw new AfsError('EDEADLK', 'another client wrote while the lock was being raised');
        const timeout = AbortSignal.timeout(pause + randomInt(pause) - pause / 2);
        await once(file.events, 'freed', { signal: AbortSignal.any([wait, timeout]) }).catch(() => timeout);
        if (wait.aborted) throw new AfsError('EINTR', 'the wait for a lock was interrupted');
      }
    });
  }

  /** The file's writes reach the server before any other client can have the lock. */
  async unlock(handle: Handle, range: LockRange): Promise<void> {
    await this.#free(handle.vnode, (table) => table.clear(range));
  }

  /** Drops every lock that was taken through a handle. */
  async releaseHandle(handle: Handle): Promise<void> {
    await this.#free(handle.vnode, (table) => table.clearHandle(handle));
  }

  async test(handle: Handle, wanted: LockRange & { type: LockType }): Promise<Blocker | undefined> {
    const file = this.#files.get(handle.vnode);
    const local = file?.table.conflictWith(wanted);
    if (local || handle.vnode.home.type !== 'rw') return local;
    // Taking a lock breaks no callback, so a cached count says nothing.
    const { lockCount } = await this.#cache.status.refetch(handle.vnode, handle.principal);
    const others = Math.abs(lockCount) - (file?.server.isHeld ? 1 : 0);
    if (others <= 0 || (lockCount > 0 && wanted.type === 'read')) return undefined;
    return { type: lockCount < 0 ? 'write' : 'read', start: 0, end: Infinity, pid: 0 };
  }

  /** The server would judge only the first lock on a file, and the others stand on that one. */
  async #requireRight({ handle, type }: Lock): Promise<void> {
    if (handle.isCreator || handle.vnode.home.type !== 'rw') return;
    const needed = type === 'read' ? Right.LOCK | Right.WRITE : Right.WRITE;
    if (!((await this.#access.rightsOn(handle.caller, handle.vnode)) & needed))
      throw denied('no right to lock the file');
  }

  async #tryLock({ table, server, events }: LockedFile, lock: Lock): Promise<'held' | 'busy' | 'changed'> {
    if (table.conflictWith(lock)) return 'busy';
    try {
      const outcome = await server.raise(lock.type, lock.handle.principal);
      if (outcome !== 'held') return outcome;
      table.add(lock);
      // It may have replaced a write lock.
      if (lock.type === 'read') events.emit('freed');
      return outcome;
    } finally {
      if (table.all.length === 0) await server.release();
    }
  }

  async #free(vnode: Vnode, clear: (table: LockTable) => void): Promise<void> {
    if (!this.#files.has(vnode)) return;
    await this.#using(vnode, ({ table, server, turn, events }) =>
      turn.exclusive(async () => {
        clear(table);
        if (table.all.length === 0 && server.isHeld) await this.#cache.writer.flush(vnode);
        if (table.all.length === 0) await server.release();
        events.emit('freed');
      }),
    );
  }

  async #using(vnode: Vnode, work: (file: LockedFile) => Promise<void>): Promise<void> {
    const file = this.#files.get(vnode) ?? {
      table: new LockTable(),
      server: new ServerLock(this.#cache, vnode),
      turn: new SharedLock(),
      events: new EventEmitter().setMaxListeners(0),
      users: 0,
    };
    this.#files.set(vnode, file);
    file.users++;
    try {
      await work(file);
    } finally {
      if (--file.users === 0 && file.table.all.length === 0) this.#files.delete(vnode);
    }
  }
}
