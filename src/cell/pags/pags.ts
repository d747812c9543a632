/**
 * Process authentication groups. A PAG is the set of descendants of a keeper: a process that `pagsh` makes a child
 * subreaper, so that children which detach stay below it.
 *
 * A caller's ancestors are found on another thread, once (`readProcessStatus` says why). From then on a descriptor that
 * is held on the process tells it from a later one with the same pid.
 *
 * A PAG is lost to processes that outlive its keeper, or the daemon that knew of it. They are told by their mark
 * (`pag-marks.ts`), and have no tokens: neither those of an enclosing PAG, nor their uid's.
 */
import { LRUCache } from 'lru-cache';
import { LastingState, type Single, type Values } from '../../lasting/state.js';
import { readProcessStatus, readStartTime } from '../../native/process-status.js';
import { endsWithin } from '../time-limit.js';
import { PagMarks } from './pag-marks.js';
import { hasGone, ProcessHandle } from './process-handle.js';

/** Each PAG and each remembered caller holds a descriptor. */
const MAX_PAGS_PER_USER = 1024;
const MAX_REMEMBERED_CALLERS = 128;
/** A walk starts again if an ancestor exits under it. */
const MAX_WALKS = 8;
/** A process's start time cannot be read while its `exec` or its exit waits for the mount, which nobody serves yet. */
const START_TIME_WAIT_MS = 5000;

export const principalOfUser = (uid: number): string => `uid:${uid}`;

/** A socket or a request can outlive the process that made it, whose pid may by then be another user's. */
async function runsAs(uid: number, pid: number): Promise<boolean> {
  return (await readProcessStatus(pid))?.uids.includes(uid) ?? false;
}

interface Pag {
  principal: string;
  keeperPid: number;
  keeper: ProcessHandle;
  uid: number;
}

/** Where a process is. With a mark and no PAG, it has lost one. */
interface Place {
  pag: Pag | undefined;
  /** That of the nearest mark, on the process or an ancestor. */
  depth: number | undefined;
}

const IN_NO_PAG: Place = { pag: undefined, depth: undefined };
const LOST: Place = { pag: undefined, depth: 0 };

const principalAt = ({ pag, depth }: Place, uid: number): string =>
  pag?.principal ?? (depth === undefined ? principalOfUser(uid) : `pag:lost-${uid}`);

export class Pags {
  /** Called once for each PAG whose keeper has gone. */
  onEnded: (principal: string) => void = () => {};

  readonly #marks: PagMarks;
  readonly #byKeeper = new Map<number, Pag>();
  readonly #callers = new LRUCache<number, { handle: ProcessHandle; uid: number; place: Place }>({
    max: MAX_REMEMBERED_CALLERS,
    dispose: ({ handle }) => handle.close(),
  });
  /** By principal. The start time tells the keeper from a later process with its pid. */
  readonly #lasting: Values<Pick<Pag, 'keeperPid' | 'uid'> & { startedAt: number }>;
  readonly #lastNumber: Single<number>;
  /** Rises whenever a PAG begins or ends, which makes every earlier search worthless. */
  #changes = 0;
  #isLookingForZombies = false;

  constructor(mountDir = '/afs', lasting = LastingState.open()) {
    this.#marks = new PagMarks(mountDir);
    this.#lasting = lasting.values('pag');
    this.#lastNumber = lasting.single('last PAG');
  }

  /** Takes up the last serving process's PAGs whose keepers are still there. It must come before any other call. */
  async takeOver(): Promise<void> {
    const checks = this.#lasting.entries().map(async ([principal, { keeperPid, startedAt, uid }]) => {
      const keeper = ProcessHandle.tryOpen(keeperPid);
      const startTime = readStartTime(keeperPid);
      if (
        keeper &&
        (await endsWithin(START_TIME_WAIT_MS, startTime)) &&
        (await startTime) === startedAt &&
        keeper.exists
      ) {
        this.#byKeeper.set(keeperPid, { principal, keeperPid, keeper, uid });
      } else {
        keeper?.close();
        this.#lasting.delete(principal);
      }
    });
    await Promise.all(checks);
  }

  /**
   * Whose tokens a caller uses: `pag:N` or `uid:N`. If its PAG is lost, that is a principal which `hasEnded`.
   * @param pid a process or thread id; 0 if unknown.
   */
  async principalOf(uid: number, pid: number): Promise<string> {
    return principalAt(await this.#placeOf(uid, pid), uid);
  }

  /** As `principalOf`, if that needs no search. */
  principalAtHand(uid: number, pid: number): string | undefined {
    const known = this.#known(uid, pid);
    return known && principalAt(known, uid);
  }

  /** The pid of the keeper of the PAG that `pid` is in. */
  async keeperOf(uid: number, pid: number): Promise<number | undefined> {
    return (await this.#placeOf(uid, pid)).pag?.keeperPid;
  }

  /** The uid that began the PAG. */
  ownerOf(keeperPid: number): number | undefined {
    return this.#byKeeper.get(keeperPid)?.uid;
  }

  /** Starts a PAG, with no tokens, for `keeperPid` and all its descendants. */
  async create(uid: number, keeperPid: number): Promise<string> {
    const keeper = ProcessHandle.tryOpen(keeperPid);
    const refuse = (code: string, message: string): never => {
      keeper?.close();
      throw Object.assign(new Error(message), { code });
    };
    const startedAt = await readStartTime(keeperPid);
    if (!keeper || startedAt === undefined || !(await runsAs(uid, keeperPid)))
      return refuse('ESRCH', 'afsd cannot see the calling process');
    this.sweep();
    const previous = this.#byKeeper.get(keeperPid);
    if (previous) this.#end(previous);
    if ([...this.#byKeeper.values()].filter((pag) => pag.uid === uid).length >= MAX_PAGS_PER_USER) {
      return refuse('EAGAIN', `a user can have ${MAX_PAGS_PER_USER} PAGs at most`);
    }
    const number = (this.#lastNumber.get() ?? 0) + 1;
    const principal = `pag:${number}`;
    this.#lastNumber.set(number);
    this.#lasting.set(principal, { keeperPid, startedAt, uid });
    this.#byKeeper.set(keeperPid, { principal, keeperPid, keeper, uid });
    this.#forgetCallers();
    return principal;
  }

  /** What a new keeper must set as its RLIMIT_LOCKS, before it starts any process. */
  async markFor(keeperPid: number): Promise<bigint> {
    const parent = (await readProcessStatus(keeperPid))?.parent;
    const depth = this.#marks.depthOf(keeperPid) ?? (parent ? (await this.#walkUp(parent)).depth : undefined);
    return this.#marks.next(keeperPid, depth);
  }

  /** The user whom a principal stands for, or who began that PAG. */
  uidOf(principal: string): number | undefined {
    const stated = /^(?:uid:|pag:lost-)(\d+)$/.exec(principal);
    if (stated) return Number(stated[1]);
    return [...this.#byKeeper.values()].find((pag) => pag.principal === principal)?.uid;
  }

  /** The user's own principal, and then those of the PAGs that they began. */
  principalsOf(uid: number): string[] {
    const own = [...this.#byKeeper.values()].filter((pag) => pag.uid === uid);
    return [principalOfUser(uid), ...own.map(({ principal }) => principal)];
  }

  /** Whether the principal is a PAG that is no more. Its number is never used again. */
  hasEnded(principal: string): boolean {
    return principal.startsWith('pag:') && ![...this.#byKeeper.values()].some((pag) => pag.principal === principal);
  }

  /** Drops the PAGs whose keeper has gone: at once if it has been reaped, and otherwise in a moment. */
  sweep(): void {
    for (const pag of this.#byKeeper.values()) if (!pag.keeper.exists) this.#end(pag);
    if (!this.#isLookingForZombies) void this.#endZombies();
    // Until no mark is left, every new caller's ancestors have to be looked at.
    if (this.#byKeeper.size === 0) void this.#marks.search();
  }

  async #endZombies(): Promise<void> {
    this.#isLookingForZombies = true;
    for (const pag of [...this.#byKeeper.values()]) {
      if ((await readProcessStatus(pag.keeperPid))?.state === 'Z') this.#end(pag);
    }
    this.#isLookingForZombies = false;
  }

  #end(pag: Pag): void {
    if (this.#byKeeper.get(pag.keeperPid) !== pag) return;
    this.#byKeeper.delete(pag.keeperPid);
    this.#lasting.delete(pag.principal);
    this.#forgetCallers();
    pag.keeper.close();
    this.onEnded(pag.principal);
  }

  #forgetCallers(): void {
    this.#changes++;
    this.#callers.clear();
  }

  #known(uid: number, pid: number): Place | undefined {
    if ((this.#byKeeper.size === 0 && !this.#marks.mayBeBorne) || pid <= 0) return IN_NO_PAG;
    const known = this.#callers.get(pid);
    if (known?.uid !== uid || !known.handle.exists) return undefined;
    return (known.place.pag?.keeper.exists ?? true) ? known.place : undefined;
  }

  async #placeOf(uid: number, pid: number): Promise<Place> {
    const known = this.#known(uid, pid);
    if (known) return known;
    const handle = ProcessHandle.tryOpen(pid);
    // An `aklog` may be killed after it has sent its token, and nothing then says whose that was to be.
    if (!handle) return hasGone(pid) ? LOST : IN_NO_PAG;
    const changes = this.#changes;
    const place = (await runsAs(uid, pid)) ? await this.#walkUp(pid) : IN_NO_PAG;
    // If the process has gone, what we have read may be about another.
    const isSound = handle.exists;
    if (isSound && changes === this.#changes) this.#callers.set(pid, { handle, uid, place });
    else handle.close();
    return isSound ? place : LOST;
  }

  /**
   * The orphans of a killed keeper go to the keeper above it, if there is one, but their mark is deeper than that one's.
   * A process without a mark goes by its ancestors', since `sudo` and `su` may reset limits.
   */
  async #walkUp(pid: number): Promise<Place> {
    let depth: number | undefined;
    for (let walk = 0; walk < MAX_WALKS; walk++) {
      for (let id = pid; ;) {
        depth ??= this.#marks.depthOf(id);
        const status = await readProcessStatus(id);
        if (!status) break;
        const pag = this.#byKeeper.get(status.pid);
        if (pag?.keeper.exists) return { pag: depth === this.#marks.depthOf(status.pid) ? pag : undefined, depth };
        if (pag) this.#end(pag);
        if (status.parent === 0) return { pag: undefined, depth };
        id = status.parent;
      }
    }
    return { pag: undefined, depth };
  }
}
