import type { Moment } from '../cell/moment.js';
import type { Server } from '../cell/servers/server.js';
import type { Identity } from '../cell/tokens.js';
import type { Volume } from '../cell/volume.js';
import type { Slot } from '../lasting/state.js';
import type { FetchStatus, Fid, VnodeId } from '../protocol/status.js';
import { SharedLock } from './shared-lock.js';
import type { Author, UnstoredWrites } from './writing/unstored-writes.js';

/** All that we know of one file, directory or link. There is one object per fid. */
export class Vnode implements Fid {
  readonly vnode: number;
  readonly unique: number;

  /** The last status heard, under any rider of `writes`. `StatusCache.isFresh` says whether it still holds. */
  status: FetchStatus | undefined;
  /** Names the version of the contents that `status` describes. */
  stamp = '';
  /** Rises whenever the contents change in a way that did not pass through this client. */
  generation = 0;
  /** When the callback ends, in milliseconds since 1970, or 0 if there is none. */
  expires = 0;
  /** As `expires`, but as the server sees it: it also keeps callbacks that we no longer rely on. */
  serverHoldsUntil = 0;
  /** A GiveUpCallBacks may yet delete whatever callback the server has for it. */
  isBeingGivenBack = false;
  /** Who gave the callback. */
  server: Server | undefined;
  broken: Moment = 0;
  /** A break has named this very file, and no status has been fetched since. */
  isSaidToHaveChanged = false;
  statusReceived: Moment = 0;
  /** The last time that we changed it. */
  changed: Moment = 0;
  /** Directories only: each identity's rights, for as long as the callback lasts. */
  rights: Map<Identity, number> | undefined;
  /** What `rights` were, and those of anybody, when the callback ended with no word of a change. */
  lastRights: Map<Identity, number> | undefined;
  /** As `rights`, for a file where `FileRights` applies, with those that the identity had on its directory at the time. */
  ownRights: Map<Identity, { own: number; inherited: number }> | undefined;
  /** What `VnodeTable.directoryOf` last found. */
  directory: Vnode | undefined;
  /** A status call in flight, which never rejects, and who made it. See `StatusCache.fetchToJoin`. */
  fetchingStatus: Promise<unknown> | undefined;
  fetchingAs: Identity | undefined;
  /** The name by which it was last reached, for reports. */
  lastName: string | undefined;
  /** A link's text. It changes only if a restored volume gives the fid to another link. */
  linkText: string | undefined;
  writes: UnstoredWrites | undefined;
  /** The handles that have it open for writing. */
  writers: Set<Author> | undefined;
  /** Whether we have changed its contents since the server last synced it to disk. */
  isUnsynced = false;
  /** What `fs storebehind` has set for this file, in the place of `Writer.storeBehindBytes`. */
  storeBehindBytes: number | undefined;
  /**
   * Kept by the front end: the first of the kernel's inodes that stand for it. The kernel uses what it was lent without a
   * word, so such a vnode may only seem idle.
   */
  inode: object | undefined;
  /** Kept by `LastingFiles`, while other lasting records name the file. */
  record: Slot | undefined;
  recordUsers = 0;

  #lock: SharedLock | undefined;

  constructor(
    readonly home: Volume,
    id: VnodeId,
    readonly key: string,
  ) {
    this.vnode = id.vnode;
    this.unique = id.unique;
  }

  static keyOf(volume: Volume, id: VnodeId): string {
    return Vnode.keyIn(volume.cell.name, volume.id, id);
  }

  static keyIn(cell: string, volume: number, id: VnodeId): string {
    // As in `stampOf`, a template would take four times the memory.
    return [`${cell}/${volume}`, id.vnode, id.unique].join('.');
  }

  /** What the keys of all of a volume's vnodes begin with. */
  static keyPrefixOf(volume: Volume): string {
    return `${volume.cell.name}/${volume.id}.`;
  }

  get volume(): number {
    return this.home.id;
  }

  /**
   * Shared by fetches and held alone by our own changes, so that each reply is known to come from before or after.
   * Nothing that holds it may wait for the kernel, and a break never takes it.
   */
  get lock(): SharedLock {
    return (this.#lock ??= new SharedLock());
  }

  get isBeingChanged(): boolean {
    return this.#lock?.isWanted ?? false;
  }

  /** The length with our unstored writes. */
  get length(): number {
    return Math.max(this.status?.length ?? 0, this.writes?.end ?? 0);
  }
}
