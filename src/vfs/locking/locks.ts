import { randomInt } from 'node:crypto';
import type { Cache } from '../../cache/cache.js';
import { SharedLock } from '../../cache/shared-lock.js';
import type { Vnode } from '../../cache/vnode.js';
import { endsWithin } from '../../cell/time-limit.js';
import type { UnfinishedCalls } from '../../cell/unfinished-calls.js';
import type { LastingState } from '../../lasting/state.js';
import { AfsError } from '../../protocol/errors.js';
import { Right } from '../../protocol/rights.js';
import type { LockType } from '../../protocol/rxafs.js';
import { isOwnedByCaller } from '../../protocol/status.js';
import { denied, type Access } from '../access.js';
import type { Handle } from '../open-files.js';
import { LastingLocks } from './lasting-locks.js';
import { LockTable, wouldDeadlock, type Lock, type LockRange, type Waiter } from './lock-table.js';
import { labelOfLock, ServerLock } from './server-lock.js';

/** The server never makes a caller wait, so we ask again: soon at first, and then about once a second. */
const FIRST_POLL_MS = 20;
const LONGEST_POLL_MS = 1000;
const CLOSE_WAIT_MS = 1000;

interface LockedFile {
  readonly table: LockTable;
  readonly server: ServerLock;
  /** One change at a time. */
  readonly turn: SharedLock;
  /** Woken when a local lock goes, and how often one has. */
  readonly sleepers: Set<() => void>;
  frees: number;
  users: number;
}

/** How a caller asks for a lock. */
export interface Patience {
  /** Without this, a lock that is taken gives EAGAIN. With it the caller waits, and gets EINTR once it is aborted. */
  readonly wait: AbortSignal | undefined;
  /** Whether the caller has been told that it failed, and so would never let go of the lock. */
  readonly hasLeft: () => boolean;
  /** As for `unlock`. */
  readonly beforeStore: () => Promise<void>;
}

const interrupted = (): AfsError => new AfsError('EINTR', 'the wait for a lock was interrupted');

function announceFreed(file: LockedFile): void {
  file.frees++;
  for (const wake of file.sleepers) wake();
}

function untilFreed({ sleepers }: LockedFile, limitMs: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const wake = (): void => {
      clearTimeout(timer);
      sleepers.delete(wake);
      signal.removeEventListener('abort', wake);
      resolve();
    };
    const timer = setTimeout(wake, limitMs);
    sleepers.add(wake);
    signal.addEventListener('abort', wake);
    if (signal.aborted) wake();
  });
}

/** What stands in the way of a lock. Another client's shows as a lock on the whole file, with pid 0. */
export type Blocker = Pick<Lock, 'type' | 'start' | 'end' | 'pid'>;

/** `flock` and `fcntl` locks. Ranges are enforced here; between clients, any lock covers the whole file. */
export class Locks {
  readonly #cache: Cache;
  readonly #access: Access;
  readonly #unfinished: UnfinishedCalls;
  readonly #lasting: LastingLocks;
  readonly #files = new Map<Vnode, LockedFile>();
  readonly #waiters = new Set<Waiter>();

  constructor(cache: Cache, access: Access, unfinished: UnfinishedCalls, lasting: LastingState) {
    this.#cache = cache;
    this.#access = access;
    this.#unfinished = unfinished;
    this.#lasting = new LastingLocks(cache, lasting);
  }

  /**
   * Takes up the last serving process's locks. Its unstored writes must have been taken up, since they go first.
   * `beforeStore` is as for `unlock`.
   */
  takeOver(handles: ReadonlyMap<number, Handle>, beforeStore?: (vnode: Vnode) => Promise<unknown>): void {
    const inherited = this.#lasting.inherited(handles);
    this.#unfinished.forgetAllBut(inherited.flatMap(({ vnode, server }) => (server.asked ? labelOfLock(vnode) : [])));
    for (const { vnode, locks, server: state } of inherited) {
      void this.#using(vnode, ({ table, server, turn }) => {
        for (const lock of locks) table.add(lock);
        const outcome = state.asked && this.#unfinished.outcomeOf(labelOfLock(vnode));
        return turn.exclusive(async () => {
          await server.takeOver(state, outcome, table.needsServer);
          if (table.needsServer && locks.every(({ type }) => type === 'read')) await server.regainRead();
        });
      });
      // The server's lock goes if none here stands on it.
      void this.#free(
        vnode,
        () => undefined,
        async () => void (await beforeStore?.(vnode)),
      );
    }
  }

  /** Whether anybody here holds a lock on the file, or is asking for one. */
  hasAny(vnode: Vnode): boolean {
    return this.#files.has(vnode);
  }

  /** Takes a lock, after which the cached status is current. */
  async lock(wanted: Lock, patience: Patience): Promise<void> {
    const { handle } = wanted;
    const lock = { ...wanted, isLocal: (await this.#reachOf(wanted)) === 'this machine' };
    // A `flock` that changes type is first let go of, here as on a local disk.
    const converted = this.#files
      .get(handle.vnode)
      ?.table.all.some(({ family, owner, type }) => family === 'flock' && owner === lock.owner && type !== lock.type);
    if (lock.family === 'flock' && converted) await this.unlock(handle, lock, patience.beforeStore);

    await this.#using(handle.vnode, async (file) => {
      const waiter = { lock, table: file.table };
      try {
        for (let pause = FIRST_POLL_MS; ; pause = Math.min(2 * pause, LONGEST_POLL_MS)) {
          const { frees } = file;
          const outcome = await file.turn.exclusive(() => this.#tryLock(file, lock, patience));
          if (outcome === 'held') return;
          if (!patience.wait) throw new AfsError('EAGAIN', 'the file is locked');
          if (outcome === 'changed') throw new AfsError('EDEADLK', 'another client wrote under the read lock');
          if (wouldDeadlock(waiter, this.#waiters)) throw new AfsError('EDEADLK', 'the wait would never end');
          this.#waiters.add(waiter);
          if (file.frees === frees) await untilFreed(file, pause / 2 + randomInt(pause), patience.wait);
          if (patience.wait.aborted) throw interrupted();
        }
      } finally {
        this.#waiters.delete(waiter);
      }
    });
  }

  /**
   * The file's writes reach the server before any other client can have the lock. `beforeStore` hands over any that
   * the front end is still holding.
   */
  async unlock(handle: Handle, range: LockRange, beforeStore?: () => Promise<void>): Promise<void> {
    await this.#free(handle.vnode, (table) => table.clear(range), beforeStore);
  }

  /** As `unlock`, which goes on alone if it drags: a process that is exiting cannot be freed from a wait. */
  async unlockAtClose(handle: Handle, range: LockRange): Promise<void> {
    if (!this.hasAny(handle.vnode)) return;
    await endsWithin(CLOSE_WAIT_MS, this.unlock(handle, range));
  }

  /** Drops every lock that was taken through a handle. */
  async releaseHandle(handle: Handle): Promise<void> {
    await this.#free(handle.vnode, (table) => table.clearHandle(handle));
  }

  async test(handle: Handle, wanted: LockRange & { type: LockType }): Promise<Blocker | undefined> {
    const file = this.#files.get(handle.vnode);
    const local = file?.table.conflictsWith(wanted)[0];
    const { home } = handle.vnode;
    if (local || home.type !== 'rw' || this.#access.lastSeen.isServing(handle.caller, home)) return local;
    // Taking a lock breaks no callback, so a cached count says nothing.
    const { lockCount } = await this.#cache.status.refetch(handle.vnode, handle.principal);
    const others = Math.abs(lockCount) - (file?.server.held ? 1 : 0);
    if (others <= 0 || (lockCount > 0 && wanted.type === 'read')) return undefined;
    return { type: lockCount < 0 ? 'write' : 'read', start: 0, end: Infinity, pid: 0 };
  }

  /**
   * Whom a lock can bind, by the server's rules (`HandleLocking`): it would judge only the first lock on a file, and the
   * others stand on that one. Rejects if the opener may not lock at all.
   */
  async #reachOf({ handle, type, family }: Lock): Promise<'every client' | 'this machine'> {
    const { caller, vnode, principal } = handle;
    if (handle.isCreator || vnode.home.type !== 'rw') return 'every client';
    const rights = await this.#access.rightsOn(caller, vnode);
    // What is served as last seen cannot change under its reader.
    if (type === 'read' && this.#access.lastSeen.isServing(caller, vnode.home)) return 'this machine';
    this.#access.lastSeen.refuseChange(caller, vnode);
    if (rights & (type === 'read' ? Right.LOCK | Right.WRITE : Right.WRITE)) return 'every client';
    const mayOwn = (rights & Right.INSERT) !== 0;
    if (mayOwn && isOwnedByCaller(await this.#cache.status.refetchGently(vnode, principal))) return 'every client';
    // SQLite, for one, reads nothing without such a lock.
    if (family === 'fcntl' && type === 'read' && rights & Right.READ) return 'this machine';
    throw denied('no right to lock the file');
  }

  async #tryLock(file: LockedFile, lock: Lock, patience: Patience): Promise<'held' | 'busy' | 'changed'> {
    const { table, server } = file;
    if (table.conflictsWith(lock).length > 0) return 'busy';
    try {
      const outcome = await (lock.isLocal ? this.#tryLocally(lock) : server.raise(lock.type, lock.handle.principal));
      if (outcome !== 'held') return outcome;
      if (patience.hasLeft()) throw interrupted();
      table.add(lock);
      this.#save(lock.handle.vnode);
      // It may have replaced a write lock.
      if (lock.type === 'read') announceFreed(file);
      return outcome;
    } finally {
      if (!table.needsServer) await server.release();
    }
  }

  /** Other clients cannot be kept out, but one that is writing now is still waited for. */
  async #tryLocally(lock: Lock): Promise<'held' | 'busy'> {
    return (await this.test(lock.handle, lock)) ? 'busy' : 'held';
  }

  async #free(vnode: Vnode, clear: (table: LockTable) => void, beforeStore?: () => Promise<void>): Promise<void> {
    if (!this.hasAny(vnode)) return;
    await this.#using(vnode, (file) =>
      file.turn.exclusive(async () => {
        const { table, server } = file;
        clear(table);
        this.#save(vnode);
        if (!table.needsServer) {
          if (server.held === 'write') await beforeStore?.();
          if (server.held) await this.#cache.writer.flush(vnode);
          await server.release();
        }
        announceFreed(file);
      }),
    );
  }

  #save(vnode: Vnode): void {
    const { table, server } = this.#files.get(vnode)!;
    const { state } = server;
    this.#lasting.save({ vnode, locks: table.all, server: state });
    if (!state.asked) this.#unfinished.forget(labelOfLock(vnode));
  }

  async #using(vnode: Vnode, work: (file: LockedFile) => Promise<void>): Promise<void> {
    const file = this.#files.get(vnode) ?? {
      table: new LockTable(),
      server: new ServerLock(this.#cache, vnode, () => this.#save(vnode)),
      turn: new SharedLock(),
      sleepers: new Set(),
      frees: 0,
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
