/**
 * Status and rights, and the rules that keep every cache coherent.
 *
 * A status holds while its callback lasts, and `isFresh` alone says so. A callback ends when it is broken, when it
 * expires or is given back, when its server forgets us or was out of reach, and when this process was not running to
 * hear a break. A break can overtake the reply that grants a callback, so the moment at which a call was sent is
 * compared with the last break of the file, its volume and its server. A reply that was overtaken answers its own caller
 * and no other.
 *
 * Contents are cached under a stamp that is made from the status. They are good for as long as the stamp is the same,
 * so a break by itself costs a status call and no data.
 */
import { nextMoment, type Moment } from '../cell/moment.js';
import type { Runner } from '../cell/runner.js';
import type { Urgency } from '../cell/servers/call-gate.js';
import type { Reply, Server } from '../cell/servers/server.js';
import { ANONYMOUS, type Identity, type Principal } from '../cell/tokens.js';
import type { Volume } from '../cell/volume.js';
import { errorOfAbort, hasCode, malformed } from '../protocol/errors.js';
import { fetchStatus, inlineBulkStatus, type Promised } from '../protocol/rxafs.js';
import { isDirectoryId, isOwnedByCaller, type FetchStatus, type VnodeId } from '../protocol/status.js';
import type { ChunkCache, ChunkPatch } from './chunks/chunk-cache.js';
import type { CacheCounters } from './counters.js';
import { EvictedCallbacks } from './evicted-callbacks.js';
import { FileRights } from './file-rights.js';
import { NEW_RIGHTS, type Reason } from './reasons.js';
import { VnodeTable } from './vnode-table.js';
import { Vnode } from './vnode.js';

interface Events {
  /** Whatever was told to anybody about this vnode must be taken back. */
  invalidated: [vnode: Vnode, reason: Reason];
  /** A server's reply has shown which AFS id it takes this identity for. */
  identified: [identity: Identity, id: number];
  /** A server has sent this status, with the identity's rights. */
  heard: [vnode: Vnode, status: FetchStatus, identity: Identity];
  /** A server has broken this file's callback, or we have changed it. There may be no vnode for it. */
  changed: [volume: Volume, id: VnodeId];
}

/** Less than the six seconds for which a server waits to deliver a break. */
const PAUSE_MS = 4000;
/**
 * A server breaks a whole volume's callbacks in two steps, and drops without a word those that it grants in between
 * (`BreakLaterCallBacks`). The second step waits for other clients, so ours may well have heard and asked again by then.
 */
const UNSETTLED_MS = 10_000;
const LONGEST_CALLBACK_SECONDS = 24 * 3600;

export class StatusCache extends VnodeTable<Events> {
  /** Set by the file system: who has a file open. */
  openersOf: (vnode: Vnode) => Principal[] = () => [];
  /** Set by `LastingFiles`. The vnode has another status or generation. */
  onChange: (vnode: Vnode) => void = () => undefined;
  /** Set by `LastingFiles`. The volume has another `unsettledUntil`. */
  onUnsettled: (volume: Volume) => void = () => undefined;
  /** Set by whoever keeps pins: whether the callback is wanted, though the vnode has left the cache. */
  isWatched: (vnode: Vnode) => boolean = () => false;
  readonly fileRights = new FileRights(this);
  readonly evicted: EvictedCallbacks;
  readonly #runner: Runner;
  readonly #chunks: ChunkCache;
  readonly #counters: CacheCounters;
  readonly #gone = new WeakSet<Vnode>();
  /** The keys of `doubtPinned`. */
  readonly #inDoubt = new Set<string>();
  /** The last break for a fid that we did not know, which may be one that we are just creating. */
  #strayBreak: Moment = 0;
  #everythingLost: Moment = 0;
  #lastHeartbeat = Date.now();

  constructor(runner: Runner, chunks: ChunkCache, counters: CacheCounters, limit: number) {
    super(limit);
    this.#runner = runner;
    this.#chunks = chunks;
    this.#counters = counters;
    this.evicted = new EvictedCallbacks(this, counters);
  }

  isFresh(vnode: Vnode): boolean {
    const now = Date.now();
    // After a pause, a request can reach us before the timer does.
    if (now - this.#lastHeartbeat > PAUSE_MS) this.heartbeat();
    return now < vnode.expires;
  }

  /** Whether the server, when last asked for the status, said that there is no such file. */
  isGone(vnode: Vnode): boolean {
    return this.#gone.has(vnode);
  }

  /** Callbacks on the volume's files that were asked for before this moment may not count. */
  lastLossIn({ broken, location }: Volume): Moment {
    return Math.max(broken, this.#everythingLost, ...location.servers.map(({ callbacksLost }) => callbacksLost));
  }

  /** Must be called every second or so. A gap, or a clock set back, means that breaks may have been missed. */
  heartbeat(): void {
    const gap = Date.now() - this.#lastHeartbeat;
    this.#lastHeartbeat += gap;
    if (Math.abs(gap) <= PAUSE_MS) return;
    this.#everythingLost = nextMoment();
    for (const vnode of this.all()) this.invalidate(vnode, 'we were paused');
  }

  /** A status that was true at some time after this call began. */
  async validate(vnode: Vnode, principal: Principal): Promise<FetchStatus> {
    const shared = !this.isFresh(vnode) && this.fetchToJoin(vnode, principal);
    if (shared) await shared;
    if (!this.isFresh(vnode)) return this.refetch(vnode, principal);
    this.noteHit(vnode);
    return vnode.status!;
  }

  /** The rights that a directory's ACL gives the principal. */
  async rights(dir: Vnode, principal: Principal): Promise<number> {
    const shared = this.fetchToJoin(dir, principal);
    if (shared && this.cachedRights(dir, principal) === undefined) await shared;
    const rights = this.cachedRights(dir, principal);
    if (rights === undefined) return (await this.refetch(dir, principal)).callerAccess;
    this.noteHit(dir);
    return rights;
  }

  /** The status call in flight, unless it was made with another's token: that one's handshake may be stalled. */
  fetchToJoin({ fetchingStatus, fetchingAs, home }: Vnode, principal: Principal): Promise<unknown> | undefined {
    const isAnothers = fetchingAs?.credential && fetchingAs !== this.#runner.identityOf(principal, home);
    return isAnothers ? undefined : fetchingStatus;
  }

  /** The principal's rights on a directory or a file, if the server need not be asked. It counts no hit. */
  cachedRights(vnode: Vnode, principal: Principal): number | undefined {
    return this.rightsOf(vnode, this.#runner.identityOf(principal, vnode.home));
  }

  /** As `cachedRights`, for an identity. */
  rightsOf(vnode: Vnode, identity: Identity): number | undefined {
    if (!this.isFresh(vnode)) return undefined;
    // A broken server may name a file as a file's directory.
    if (!isDirectoryId(vnode) && !isDirectoryId(vnode.status!.parent)) return undefined;
    if (this.fileRights.applyTo(vnode)) return this.fileRights.cached(vnode, identity);
    const dir = isDirectoryId(vnode) ? vnode : this.directoryOf(vnode);
    if (dir !== vnode && !this.isFresh(dir)) return undefined;
    return identity.credential ? dir.rights?.get(identity) : dir.status!.anonymousAccess;
  }

  /** A fresh status was used. */
  noteHit(vnode: Vnode): void {
    this.#counters.statusHits++;
    if (vnode.server) vnode.server.isReliedOn = true;
    this.touch(vnode);
  }

  /** Asks the server, whatever is cached. */
  refetch(vnode: Vnode, principal: Principal): Promise<FetchStatus> {
    this.#counters.statusMisses++;
    const fetch = vnode.lock.shared(async () => {
      try {
        const reply = await this.#runner.onVolume(vnode.home, principal, fetchStatus(vnode));
        this.accept(vnode, reply.value, reply);
        return reply.value.status;
      } catch (error) {
        if (hasCode(error, 'ESTALE')) this.#gone.add(vnode);
        throw error;
      }
    });
    return this.#share([vnode], principal, fetch);
  }

  /** As `refetch`, for a call that may well be refused: servers slow down a client whose calls keep being aborted. */
  async refetchGently(vnode: Vnode, principal: Principal): Promise<FetchStatus> {
    const [result] = await this.fetchMany([vnode], principal, 'waiting');
    if (typeof result === 'object' && vnode.status) return result.status;
    if (typeof result === 'number' && errorOfAbort(result).code === 'EACCES') throw errorOfAbort(result);
    // A plain call gives any other error its proper form.
    return this.refetch(vnode, principal);
  }

  /** One call for up to 50 vnodes of one volume. Gives each one's status or abort code. */
  fetchMany(vnodes: readonly Vnode[], principal: Principal, urgency: Urgency): Promise<(Promised | number)[]> {
    this.#counters.statusMisses += vnodes.length;
    const fetch = this.#runner.onVolume(vnodes[0]!.home, principal, inlineBulkStatus(vnodes), urgency).then((reply) => {
      for (const [index, vnode] of vnodes.entries()) {
        const result = reply.value[index];
        // No lock was held, so a status that may fall in the middle of a change of ours is of no use.
        const isSettled = !vnode.isBeingChanged && vnode.changed < reply.sent;
        if (typeof result === 'object' && isSettled) this.accept(vnode, result, reply);
      }
      return reply.value;
    });
    return this.#share(vnodes, principal, fetch);
  }

  /** Takes in a fetched status. Returns whether it describes the contents that the vnode's stamp now names. */
  accept(vnode: Vnode, { status, callbackSeconds, volumeCreated }: Promised, reply: Reply<unknown>): boolean {
    if ((status.type === 'directory') !== isDirectoryId(vnode)) throw malformed('status: the wrong type for its fid');
    this.#noteCreation(vnode.home, volumeCreated);
    if (isOwnedByCaller(status)) this.emit('identified', reply.identity, status.owner);
    const wasFresh = this.isFresh(vnode);
    const lastBreak = Math.max(vnode.broken, vnode.home.broken, reply.server.callbacksLost, this.#everythingLost);
    const wasOvertaken = reply.sent < lastBreak || vnode.isBeingGivenBack;
    const isOlder = reply.sent < vnode.statusReceived && status.dataVersion < vnode.status!.dataVersion;
    if (isOlder || (wasOvertaken && wasFresh)) return stampOf(vnode.home, status) === vnode.stamp;

    this.#setStatus(vnode, status);
    this.emit('heard', vnode, status, reply.identity);
    if (reply.sent > vnode.broken) vnode.isSaidToHaveChanged = false;
    if (callbackSeconds === 0) return true;
    vnode.serverHoldsUntil = reply.sentAt + Math.min(callbackSeconds, LONGEST_CALLBACK_SECONDS) * 1000;
    if (!wasFresh) vnode.server = reply.server;
    if (wasOvertaken) return true;
    if (!wasFresh) {
      // A callback is never extended, which gives the rights that were cached under it an end too.
      const { unsettledUntil } = vnode.home;
      vnode.expires = Math.min(vnode.serverHoldsUntil, reply.sentAt < unsettledUntil ? unsettledUntil : Infinity);
      vnode.rights = vnode.ownRights = undefined;
      this.#counters.callbacksGranted++;
    }
    if (status.type === 'directory') (vnode.rights ??= new Map()).set(reply.identity, status.callerAccess);
    else this.fileRights.note(vnode, reply.identity, status);
    return true;
  }

  /** As `accept`, for something that the call created. */
  acceptNew(volume: Volume, id: VnodeId, promised: Promised, reply: Reply<unknown>): Vnode {
    const vnode = this.vnode(volume, id);
    vnode.broken = Math.max(vnode.broken, this.#strayBreak);
    this.accept(vnode, promised, reply);
    return vnode;
  }

  /**
   * Takes in the status that a change of ours returned, under the vnode's lock. Cached contents are kept, with the
   * patch, only if the data version rose by exactly our own `steps`. Returns whether it did.
   */
  acceptOwn(vnode: Vnode, status: FetchStatus, steps: number, patch?: ChunkPatch): boolean {
    const isOnlyOurs = vnode.status !== undefined && vnode.status.dataVersion + steps === status.dataVersion;
    if (isOnlyOurs) {
      const stamp = stampOf(vnode.home, status);
      if (steps === 0 || patch) this.#chunks.advance(vnode, stamp, patch);
      else this.#chunks.drop(vnode.key);
      vnode.stamp = stamp;
    }
    this.#setStatus(vnode, status);
    vnode.changed = nextMoment();
    this.emit('changed', vnode.home, vnode);
    return isOnlyOurs;
  }

  /** Takes in a status that was heard before this process began, and so has no callback. */
  revive(vnode: Vnode, status: FetchStatus): void {
    vnode.status = status;
    vnode.stamp = stampOf(vnode.home, status);
    vnode.statusReceived = nextMoment();
  }

  /** As `revive`, unless the vnode has a status. */
  restore(vnode: Vnode, status: FetchStatus, volumeCreated: number): void {
    if (vnode.status) return;
    vnode.home.created ||= volumeCreated;
    this.revive(vnode, status);
    this.onChange(vnode);
  }

  /** Ends the callback. Contents stay, to be used again if the next status has the same stamp. */
  invalidate(vnode: Vnode, reason: Reason): void {
    vnode.broken = nextMoment();
    vnode.expires = 0;
    if (NEW_RIGHTS.includes(reason)) vnode.lastRights = undefined;
    else if (vnode.rights) vnode.lastRights = vnode.rights.set(ANONYMOUS, vnode.status!.anonymousAccess);
    vnode.rights = vnode.ownRights = undefined;
    this.emit('invalidated', vnode, reason);
  }

  /** Ends the callback and drops the contents. Unstored writes stay. */
  discard(vnode: Vnode, reason: Reason): void {
    this.#dropContents(vnode, reason === 'flushed' || reason === 'store failed');
    if (reason === 'store failed') this.doubtPinned(vnode.key);
    this.invalidate(vnode, reason);
  }

  /**
   * A store that was cut off can change bytes and leave the stamp as it was. Pinned contents are still what was last
   * seen, and there may be no server to fetch others from. So they stay until a server gives the file's status again.
   */
  doubtPinned(key: string): void {
    if (this.#chunks.pins?.keeps(key, 0)) this.#inDoubt.add(key);
  }

  invalidateVolume(volume: Volume): void {
    volume.broken = nextMoment();
    for (const vnode of this.all()) if (vnode.home === volume) this.invalidate(vnode, 'volume changed');
  }

  /** Without a volume, discards everything. */
  discardVolume(volume: Volume | undefined, reason: Reason): void {
    this.#chunks.dropAll(volume ? Vnode.keyPrefixOf(volume) : '', reason === 'flushed');
    if (volume) volume.broken = nextMoment();
    for (const vnode of this.all()) if (!volume || vnode.home === volume) this.discard(vnode, reason);
  }

  invalidateServer(server: Server): void {
    for (const vnode of this.all()) if (vnode.server === server) this.invalidate(vnode, 'server lost track');
  }

  /** A server's break for `id`, in whichever of these volumes it is about. Vnode 0 means the whole volume. */
  breakCallback(volumes: readonly Volume[], id: VnodeId): void {
    this.#counters.callbacksBroken++;
    for (const volume of volumes) {
      if (id.vnode === 0) {
        volume.locationIsStale = true;
        volume.unsettledUntil = Date.now() + UNSETTLED_MS;
        this.onUnsettled(volume);
        // A read/write volume may have been restored, after which data versions repeat with other contents.
        if (volume.type === 'rw') this.discardVolume(volume, 'volume changed');
        else this.invalidateVolume(volume);
        continue;
      }
      this.emit('changed', volume, id);
      const vnode = this.peek(volume, id);
      if (!vnode) {
        this.#strayBreak = nextMoment();
        continue;
      }
      vnode.isSaidToHaveChanged = true;
      vnode.serverHoldsUntil = 0;
      this.invalidate(vnode, 'callback broken');
    }
  }

  /** Tells of callbacks that have run out, for the sake of what the kernel was lent on their strength. */
  expire(): void {
    for (const vnode of this.all()) {
      if (vnode.expires !== 0 && !this.isFresh(vnode)) this.invalidate(vnode, 'callback expired');
    }
  }

  protected onEvicted(vnode: Vnode): void {
    this.evicted.add(vnode);
  }

  #share<T>(vnodes: readonly Vnode[], principal: Principal, fetch: Promise<T>): Promise<T> {
    const finish = (): void => {
      for (const vnode of vnodes)
        if (vnode.fetchingStatus === settled) vnode.fetchingStatus = vnode.fetchingAs = undefined;
    };
    const settled: Promise<void> = fetch.then(finish, finish);
    const identity = this.#runner.identityOf(principal, vnodes[0]!.home);
    for (const vnode of vnodes) {
      vnode.fetchingStatus = settled;
      vnode.fetchingAs = identity;
    }
    return fetch;
  }

  #setStatus(vnode: Vnode, status: FetchStatus): void {
    const stamp = stampOf(vnode.home, status);
    const hasChanged = this.#inDoubt.delete(vnode.key) || (vnode.status !== undefined && stamp !== vnode.stamp);
    this.#gone.delete(vnode);
    const rider = vnode.writes?.rider;
    vnode.status = rider ? { ...status, ...rider } : status;
    vnode.stamp = stamp;
    vnode.statusReceived = nextMoment();
    this.touch(vnode);
    if (!hasChanged) return this.onChange(vnode);
    this.#dropContents(vnode);
    this.emit('invalidated', vnode, 'contents changed');
  }

  #dropContents(vnode: Vnode, sparesPinned = false): void {
    this.#chunks.drop(vnode.key, sparesPinned);
    vnode.linkText = undefined;
    vnode.generation++;
    this.onChange(vnode);
  }

  #noteCreation(volume: Volume, created: number): void {
    // A clone gets a new date at each release, though most of its files are as they were.
    if (volume.type !== 'rw' || created === 0 || created === volume.created) return;
    if (volume.created !== 0) this.discardVolume(volume, 'volume changed');
    volume.created = created;
  }
}

/** The data version would do, but for restored volumes, where one number can come round twice. */
export function stampOf(volume: Pick<Volume, 'created'>, status: FetchStatus): string {
  // `join` makes one string, where V8 would keep a template's parts as a tree of four times the size.
  return [volume.created, status.dataVersion, status.length, status.mtime].join('.');
}
