/**
 * A change of mode, time or owner that rides with a file's unstored writes, and so costs no call of its own. `tar` and
 * `cp -p` make one just before each `close`. Its caller hears of success at once, so only a change that the server is
 * known to allow may ride (`Check_PermissionRights`).
 */
import type { Identity, Principal } from '../../cell/tokens.js';
import { messageOf } from '../../protocol/errors.js';
import { OWNER_WRITE, Right } from '../../protocol/rights.js';
import { storeStatus } from '../../protocol/rxafs.js';
import type { FetchStatus, StoreStatus } from '../../protocol/status.js';
import type { CacheParts } from '../parts.js';
import type { Vnode } from '../vnode.js';
import { mayStore } from './coauthors.js';
import type { Rider } from './unstored-writes.js';

const PLAIN_MODE_BITS = 0o777;

const givesAway = ({ owner, group }: StoreStatus, status: FetchStatus): boolean =>
  (owner ?? status.owner) !== status.owner || (group ?? status.group) !== status.group;

export class Riders {
  readonly #parts: CacheParts;
  /** Those whom a server has let give a file away. Nothing else tells a client who is an administrator. */
  readonly #administrators = new WeakSet<Identity>();

  constructor(parts: CacheParts) {
    this.#parts = parts;
  }

  /** Adds the change to the file's pending writes, if it may ride. Returns whether it did. */
  take(vnode: Vnode, principal: Principal, change: StoreStatus): boolean {
    if (!this.#mayRide(vnode, principal, change)) return false;
    const status = vnode.status!;
    const rider: Rider = {};
    if (change.mode !== undefined) rider.mode = change.mode;
    if (givesAway({ owner: change.owner }, status)) rider.owner = change.owner;
    if (givesAway({ group: change.group }, status)) rider.group = change.group;
    vnode.writes!.addRider(rider, change.mtime);
    vnode.status = { ...status, ...rider };
    return true;
  }

  /** A server has allowed the identity this change to a file that had this status. */
  noteAllowed(identity: Identity, change: StoreStatus, before: FetchStatus): void {
    if (identity.credential && givesAway(change, before)) this.#administrators.add(identity);
  }

  #mayRide(vnode: Vnode, principal: Principal, change: StoreStatus): boolean {
    const { writes, home } = vnode;
    if (!writes?.pending.memoryBytes || writes.held || writes.author.principal !== principal) return false;
    const rights = this.#parts.status.cachedRights(vnode, principal) ?? 0;
    if (!home.isAvailable || !mayStore(writes.author, rights)) return false;

    const status = vnode.status!;
    const modes = [status.mode, change.mode ?? status.mode];
    if (modes.some((mode) => mode > PLAIN_MODE_BITS)) return false;
    // A store that has to be repeated would be refused by the mode that its first try has set.
    const ignoresMode = writes.author.isCreator && (rights & Right.INSERT) !== 0;
    if (!ignoresMode && modes.some((mode) => !(mode & OWNER_WRITE))) return false;
    if (!givesAway(change, status)) return true;
    return (rights & Right.WRITE) !== 0 && this.#administrators.has(this.#parts.runner.identityOf(principal, home));
  }
}

/**
 * For a rider whose store has gone without it, or not at all. The caller has the vnode's lock. It never rejects: a
 * failure is logged and returned.
 */
export async function storeAlone(
  { runner, status, log }: CacheParts,
  vnode: Vnode,
  principal: Principal,
  rider: Rider,
): Promise<{ error: unknown } | undefined> {
  try {
    status.acceptOwn(vnode, (await runner.onVolume(vnode.home, principal, storeStatus(vnode, rider))).value, 0);
    return undefined;
  } catch (error) {
    log.warn(`Could not change the mode or the owner of ${vnode.key}: ${messageOf(error)}.`);
    status.invalidate(vnode, 'outcome unknown');
    return { error };
  }
}
