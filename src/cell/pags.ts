/**
 * Process authentication groups. A PAG is the set of descendants of a keeper: a process that `pagsh` makes a child
 * subreaper, so that children which detach stay below it.
 *
 * /proc is read on the event loop, so only files that take no lock on the process will do. `stat` is not one: it waits
 * for an exec to finish, and an exec that closes a file in AFS waits for us. A process is therefore told from a later
 * one with the same pid by a descriptor held on it, not by its start time.
 */
import { closeSync, openSync, readSync } from 'node:fs';
import { LRUCache } from 'lru-cache';
import { processStatus } from '../native/process-status.js';

/** Each PAG and each remembered caller holds a descriptor. */
const MAX_PAGS_PER_USER = 1024;
const MAX_REMEMBERED_CALLERS = 128;
/** A walk starts again if an ancestor exits under it. */
const MAX_WALKS = 8;

const scratch = Buffer.alloc(2);

/** One process or thread, whatever later becomes of its id. */
class ProcessHandle {
  readonly #fd: number;

  constructor(pid: number) {
    this.#fd = openSync(`/proc/${pid}/statm`, 'r');
  }

  /** A zombie has a size of 0, and a process that is gone cannot be read. */
  get alive(): boolean {
    try {
      return readSync(this.#fd, scratch, 0, 2, 0) === 2 && scratch.toString() !== '0 ';
    } catch {
      return false;
    }
  }

  close(): void {
    closeSync(this.#fd);
  }
}

/** A socket or a request can outlive the process that made it, whose pid may by then be another user's. */
const runsAs = (uid: number, pid: number): boolean => processStatus(pid)?.uids.includes(uid) ?? false;

interface Pag {
  principal: string;
  keeperPid: number;
  keeper: ProcessHandle;
  uid: number;
}

export class Pags {
  /** Called once for each PAG whose keeper has gone. */
  onEnded: (principal: string) => void = () => {};

  readonly #byKeeper = new Map<number, Pag>();
  readonly #callers = new LRUCache<number, { handle: ProcessHandle; uid: number; pag: Pag | undefined }>({
    max: MAX_REMEMBERED_CALLERS,
    dispose: ({ handle }) => handle.close(),
  });
  #lastNumber = 0;

  /**
   * Whose tokens a caller uses: `pag:N` or `uid:N`.
   * @param pid a process or thread id; 0 if unknown.
   */
  principalOf(uid: number, pid: number): string {
    return this.#pagOf(uid, pid)?.principal ?? `uid:${uid}`;
  }

  /** The pid of the keeper of the PAG that `pid` is in. */
  keeperOf(uid: number, pid: number): number | undefined {
    return this.#pagOf(uid, pid)?.keeperPid;
  }

  /** Starts a PAG, with no tokens, for `keeperPid` and all its descendants. */
  create(uid: number, keeperPid: number): string {
    this.sweep();
    if (!runsAs(uid, keeperPid))
      throw Object.assign(new Error('afsd cannot see the calling process'), { code: 'ESRCH' });
    const previous = this.#byKeeper.get(keeperPid);
    if (previous) this.#end(previous);
    if ([...this.#byKeeper.values()].filter((pag) => pag.uid === uid).length >= MAX_PAGS_PER_USER) {
      throw Object.assign(new Error(`a user can have ${MAX_PAGS_PER_USER} PAGs at most`), { code: 'EAGAIN' });
    }
    const principal = `pag:${++this.#lastNumber}`;
    this.#byKeeper.set(keeperPid, { principal, keeperPid, keeper: new ProcessHandle(keeperPid), uid });
    this.#callers.clear();
    return principal;
  }

  /** Drops the PAGs whose keeper has gone. */
  sweep(): void {
    for (const pag of this.#byKeeper.values()) if (!pag.keeper.alive) this.#end(pag);
  }

  #end(pag: Pag): void {
    this.#byKeeper.delete(pag.keeperPid);
    this.#callers.clear();
    pag.keeper.close();
    this.onEnded(pag.principal);
  }

  #pagOf(uid: number, pid: number): Pag | undefined {
    if (this.#byKeeper.size === 0 || pid <= 0) return undefined;
    const known = this.#callers.get(pid);
    if (known?.uid === uid && known.handle.alive && (known.pag?.keeper.alive ?? true)) return known.pag;

    let handle: ProcessHandle;
    try {
      handle = new ProcessHandle(pid);
    } catch {
      return undefined;
    }
    const pag = runsAs(uid, pid) ? this.#nearestKeeper(pid) : undefined;
    this.#callers.set(pid, { handle, uid, pag });
    return pag;
  }

  #nearestKeeper(pid: number): Pag | undefined {
    for (let walk = 0; walk < MAX_WALKS; walk++) {
      for (let status = processStatus(pid); status; status = processStatus(status.parent)) {
        const pag = this.#byKeeper.get(status.pid);
        if (pag?.keeper.alive) return pag;
        if (pag) this.#end(pag);
        if (status.parent === 0) return undefined;
      }
    }
    return undefined;
  }
}
