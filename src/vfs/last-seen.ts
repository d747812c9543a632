/**
 * The one place that decides what is served of a volume which is out of reach, and to whom. There are two grounds:
 *
 * - A pin. It speaks for the uid that made it, whatever token that uid has now, and for the version that it has seen.
 * - The rights that the caller's token, or anybody, was last known to have. They count for pinned files, and for all
 *   others under `-offline cached`.
 *
 * Nothing here makes a status fresh. So the kernel is lent nothing on these grounds and no shortcut uses them: every
 * request comes here with its own caller, which keeps users apart.
 */
import type { Cache } from '../cache/cache.js';
import type { Directory } from '../cache/directory-cache.js';
import type { Vnode } from '../cache/vnode.js';
import type { Reach } from '../cell/reach.js';
import { ANONYMOUS, type Principal } from '../cell/tokens.js';
import type { Volume } from '../cell/volume.js';
import { hasCode } from '../protocol/errors.js';
import { Right } from '../protocol/rights.js';
import { isDirectoryId } from '../protocol/status.js';
import type { Caller } from './caller.js';
import { OUT_OF_REACH, unless } from './out-of-reach.js';

/** What a pin has of one file, directory or link. */
export interface Pinned {
  /** The rights that its owner had, within `TO_READ`. */
  readonly rights: number;
  /** Gives the vnode this status, unless it has one. Returns whether it then stands for the version that is pinned. */
  restore(): boolean;
  /** A directory's names, if its owner may list them. */
  names(): Directory | undefined;
}

export interface PinnedCopies {
  /** Whether the uid has a pin or, with none given, whether anybody has. */
  hasAny(uid?: number): boolean;
  find(uid: number, vnode: Vnode): Pinned | undefined;
}

const NO_PINS: PinnedCopies = { hasAny: () => false, find: () => undefined };

export class LastSeen {
  /** Set by whoever keeps pins. */
  pins = NO_PINS;
  /** How many answers were given as last seen. */
  served = 0;
  readonly #cache: Cache;
  readonly #reach: Reach;
  readonly #servesCached: boolean;

  constructor(cache: Cache, servesCached: boolean, uidOf: (principal: Principal) => number | undefined) {
    this.#cache = cache;
    this.#reach = cache.runner.reach;
    this.#servesCached = servesCached;
    this.#reach.hasFallback = (principal) => {
      if (servesCached) return true;
      if (!this.pins.hasAny()) return false;
      const uid = principal === undefined ? undefined : uidOf(principal);
      return principal === undefined || (uid !== undefined && this.pins.hasAny(uid));
    };
  }

  appliesTo({ uid }: Caller): boolean {
    return this.#servesCached || this.pins.hasAny(uid);
  }

  /** Whether the caller is now served this volume as last seen. */
  isServing(caller: Caller, volume: Volume): boolean {
    return this.appliesTo(caller) && this.#reach.isOut(volume);
  }

  /**
   * Gives what `ask` gives, which may take a server. If none is within reach, it gives what `instead` makes of the
   * caller's last rights, and the vnode has its last status.
   */
  unlessAnswered<T>(caller: Caller, vnode: Vnode, ask: () => Promise<T>, instead: (rights: number) => T): Promise<T> {
    return this.appliesTo(caller) ? this.#askOrRecall(caller, vnode, ask, instead) : ask();
  }

  /** As `unlessAnswered`, for the names in a directory that the caller may list. */
  async names(caller: Caller, dir: Vnode): Promise<Directory> {
    const { directories } = this.#cache;
    const copy = (): Pinned | undefined => this.pins.find(caller.uid, dir);
    const pinned = (): Directory | undefined => copy()?.names();
    // Another user may have fetched later names, after this one had lost the right to them.
    const mayHaveNewer = (): boolean =>
      !copy()?.restore() && ((this.#knownRights(caller, dir) ?? 0) & Right.LOOKUP) !== 0;
    const only = this.#reach.isOut(dir.home) && !mayHaveNewer() && pinned();
    if (only) return only;
    try {
      return await directories.get(dir, caller.principal);
    } catch (error) {
      const names = hasCode(error, 'ENETDOWN') && pinned();
      if (!names) throw error;
      return names;
    }
  }

  /** Refuses now a change that could only fail later, as a write would at `close`. */
  refuseChange(caller: Caller, { home }: Vnode): void {
    if (this.isServing(caller, home) && !this.#reach.isSilenceOld(home)) throw this.#reach.refusal(home);
  }

  /** Refuses to open a file of which only a part could be read. */
  requireWhole(caller: Caller, file: Vnode): void {
    if (this.isServing(caller, file.home) && this.#cache.chunks.bytesOf(file) < file.status!.length) {
      throw this.#reach.refusal(file.home);
    }
  }

  async #askOrRecall<T>(caller: Caller, vnode: Vnode, ask: () => Promise<T>, instead: (rights: number) => T) {
    if (this.#reach.isSilenceOld(vnode.home)) await this.#reach.testSilence(vnode.home);
    const before = this.#reach.isOut(vnode.home) ? this.#recall(caller, vnode) : undefined;
    if (before !== undefined) return instead(before);
    try {
      const pinned = this.pins.find(caller.uid, vnode);
      if (!pinned) return await ask();
      const answer = await this.#askForPinned(caller, vnode, pinned, ask);
      if (answer !== OUT_OF_REACH) return answer;
      throw this.#reach.refusal(vnode.home);
    } catch (error) {
      const rights = hasCode(error, 'ENETDOWN') ? this.#recall(caller, vnode) : undefined;
      if (rights === undefined) throw error;
      return instead(rights);
    }
  }

  async #askForPinned<T>(caller: Caller, vnode: Vnode, pinned: Pinned, ask: () => Promise<T>) {
    const held = this.#cache.status.cachedRights(vnode, caller.principal);
    // It may join the call of a user who waits for the server.
    if (held === undefined) return unless(() => this.#reach.isOut(vnode.home), ask);
    // Its token has gone, and the cache would refuse it without ever finding that the network has gone too.
    if (pinned.rights & ~held && (await this.#reach.provesOut(vnode.home))) return OUT_OF_REACH;
    return ask();
  }

  /** The caller's last rights, if the vnode may be served. */
  #recall(caller: Caller, vnode: Vnode): number | undefined {
    const pinned = this.pins.find(caller.uid, vnode);
    const isPinnedVersion = pinned?.restore();
    const isKnownToServe = (pinned || this.#servesCached) && !vnode.isSaidToHaveChanged;
    const known = isKnownToServe ? this.#knownRights(caller, vnode) : undefined;
    // Anybody may see a directory's status, and the pin has its own copy of the names.
    const isPinned = pinned && (isPinnedVersion || isDirectoryId(vnode));
    // A version that the pin has not got is out of reach for its owner, and not forbidden.
    const rights = isPinned ? pinned.rights | (known ?? 0) : pinned ? known || undefined : known;
    if (rights !== undefined) this.served++;
    return rights;
  }

  /** What a server said last in this run, unless it has since broken the callback under which it said so. */
  #knownRights({ principal }: Caller, vnode: Vnode): number | undefined {
    const { status, runner } = this.#cache;
    if (!vnode.status) return undefined;
    if (status.fileRights.applyTo(vnode)) return status.cachedRights(vnode, principal);
    const dir = isDirectoryId(vnode) ? vnode : status.directoryOf(vnode);
    const own = (dir.rights ?? dir.lastRights)?.get(runner.identityOf(principal, dir.home));
    // The kernel takes a user through a public directory without asking us, so their own rights may never be known.
    return own ?? ((dir.rights ? dir.status!.anonymousAccess : dir.lastRights?.get(ANONYMOUS)) || undefined);
  }
}
