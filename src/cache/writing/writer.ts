/**
 * Writes, from the moment they are accepted until the server has them or `failures/failed-stores.ts` takes them over.
 *
 * They wait in memory and go out in batches, one at a time per file. A batch starts when enough has gathered, when it
 * has waited a few seconds, or when somebody flushes. A writer that gets too far ahead waits for its own file only, so
 * a dead server slows nobody else.
 */
import type { Principal } from '../../cell/tokens.js';
import { AfsError } from '../../protocol/errors.js';
import { storeData, storeLength, storeStatus } from '../../protocol/rxafs.js';
import type { StoreStatus } from '../../protocol/status.js';
import { EMPTY_PATCH, patchOfTruncation } from '../chunks/chunk-patches.js';
import type { FailedStores, Write } from '../failures/failed-stores.js';
import type { CacheParts } from '../parts.js';
import type { Vnode } from '../vnode.js';
import { BatchStore } from './batch-store.js';
import { splitAfter } from './dirty-data.js';
import type { LastingWrites } from './lasting-writes.js';
import { Riders } from './riders.js';
import { StoresBehind } from './stores-behind.js';
import { isSameUser, UnstoredWrites, type Author, type User } from './unstored-writes.js';

const MIB = 2 ** 20;
const WRITE_BEHIND_BYTES = 2 * MIB;
const FILE_LIMIT_BYTES = 16 * MIB;
/** On a link that cannot carry one call's whole window, a writer gets only seconds ahead of it, and not minutes. */
const SLOW_LINK_LIMIT_BYTES = MIB / 4;
const TOTAL_LIMIT_BYTES = 64 * MIB;
/** A store holds the file's lock on the server, and starts again from nothing if it is cut off. */
const LONGEST_STORE_BYTES = 16 * MIB;
const OLDEST_WRITE_MS = 3000;
/** A shorter append is stored before `write` returns, so that clients which take turns see each other's lines. */
const BUFFERED_APPEND_BYTES = 64 * 1024;

const seconds = (milliseconds: number): number => Math.floor(milliseconds / 1000);

const limitOf = ({ server }: Vnode): number =>
  server && server.link.flow.fullWindows < 1 ? SLOW_LINK_LIMIT_BYTES : FILE_LIMIT_BYTES;

export class Writer {
  /** How much of a file may be unstored when `close` returns, as `fs storebehind -allfiles` sets it. */
  storeBehindBytes = 0;
  readonly behind: StoresBehind;
  readonly #parts: CacheParts;
  readonly #failures: FailedStores;
  readonly #riders: Riders;
  readonly #isSerial: boolean;
  readonly #lasting: LastingWrites | undefined;
  readonly #dirty = new Set<Vnode>();
  readonly #memory = { bytes: 0 };

  /** `isSerial` keeps every file to one store at a time. Without `lasting`, writes are in this process's own memory. */
  constructor(parts: CacheParts, failures: FailedStores, isSerial: boolean, lasting: LastingWrites | undefined) {
    this.#parts = parts;
    this.#failures = failures;
    this.#riders = new Riders(parts);
    this.behind = new StoresBehind(parts.log);
    this.#isSerial = isSerial;
    this.#lasting = lasting;
  }

  /** Starts to store what the last serving process had not. The files' writers must be known by now. */
  takeOver(): void {
    for (const { vnode, author, mtime, held } of this.#failures.holds.takeInherited()) {
      const writes = Object.assign(this.#writesOf(vnode, author), { held, mtime });
      this.#failures.holds.follow(vnode, writes, held);
    }
    for (const [vnode, { author, batch, slots }] of this.#lasting?.takeInherited() ?? []) {
      if (batch.memoryBytes > 0) this.#writesOf(vnode, author).copy(batch);
      batch.release();
      for (const slot of slots) slot.drop();
    }
    for (const vnode of this.#dirty) {
      const writes = vnode.writes!;
      vnode.status = { ...vnode.status!, ...writes.rider };
      const stored = this.#send(vnode, writes);
      if (!vnode.writers?.size) this.behind.add(writes.author.principal, stored);
    }
  }

  /** The memory that unstored writes take. */
  get dirtyBytes(): number {
    return this.#memory.bytes;
  }

  /** Whether `write` would take this author's bytes now. If not, `makeWay` must come first. */
  isOpenTo({ writes }: Vnode, author: Author): boolean {
    return !writes || (isSameUser(writes.author, author) && !writes.held?.isBeingStored);
  }

  /** Another user's writes must leave first, under their own token. Somebody else may then have come in between. */
  async makeWay(vnode: Vnode, author: Author): Promise<void> {
    const { writes } = vnode;
    if (writes && isSameUser(writes.author, author)) return writes.running;
    await this.flush(vnode);
    await this.#displaceHeld(vnode, (holder) => !isSameUser(holder, author));
  }

  /** Copies `data` at once. Returns something to wait for if the writer should be held back. */
  write(vnode: Vnode, author: Author, { offset, data, isAppend, coauthors }: Write): Promise<void> | undefined {
    const writes = this.#writesOf(vnode, author);
    const { pending } = writes;
    const isStoredNow = isAppend && data.length < BUFFERED_APPEND_BYTES;
    writes.write(offset, data);
    pending.isAppended &&= isAppend;
    pending.hasAppend ||= isAppend;
    pending.isAcknowledged ||= !isStoredNow;
    for (const coauthor of coauthors) pending.coauthors.add(coauthor);
    pending.record?.update(pending);

    if (isStoredNow || this.dirtyBytes > TOTAL_LIMIT_BYTES) return this.#send(vnode, writes);
    if (pending.memoryBytes >= limitOf(vnode)) {
      const sent = this.#send(vnode, writes);
      return writes.running ?? sent;
    }
    if (pending.memoryBytes >= WRITE_BEHIND_BYTES) this.#writeBehind(vnode, writes);
    return undefined;
  }

  /** Returns when all that was written before it is stored, held or lost. `FailedStores` knows which. */
  async flush(vnode: Vnode, fsync = false): Promise<void> {
    const { writes } = vnode;
    if (!writes) return;
    if (writes.pending.memoryBytes === 0 && !writes.held) return writes.queued ?? writes.running;
    writes.wantsFsync ||= fsync;
    writes.isAwaited = true;
    return this.#send(vnode, writes);
  }

  /** How much of the file's writes a `close` need not wait for. None, where their store is already known to fail. */
  allowanceOf({ writes, home, storeBehindBytes = this.storeBehindBytes }: Vnode): number {
    return storeBehindBytes > 0 && writes && !writes.held && home.isAvailable ? storeBehindBytes : 0;
  }

  /** As `flush`, but it may return once no more than `bytes` are left, and the store goes on. */
  flushDownTo(vnode: Vnode, bytes: number): Promise<void> {
    const writes = vnode.writes!;
    if (writes.pending.memoryBytes > 0) writes.tailBytes = bytes;
    const stored = this.flush(vnode);
    this.behind.add(writes.author.principal, stored);
    return Promise.race([stored, writes.whenDownTo(bytes)]);
  }

  async flushAll(): Promise<void> {
    await Promise.all([...this.#dirty].map((vnode) => this.flush(vnode)));
  }

  /** As `flush`, for an author who is done with the file. Its `close` has only just tried any held writes. */
  async leave(vnode: Vnode, author: Author): Promise<void> {
    vnode.writers?.delete(author);
    const { writes } = vnode;
    if (!writes) return;
    const stored = this.#send(vnode, writes);
    if (author.principal === writes.author.principal && this.allowanceOf(vnode) > 0) {
      this.behind.add(author.principal, stored);
    }
    await stored;
  }

  /** Sends off what has waited long enough, and held writes whose store now has a chance. */
  flushDue(): void {
    for (const vnode of this.#dirty) {
      const writes = vnode.writes!;
      const isOld = writes.pending.memoryBytes > 0 && Date.now() - writes.firstWriteAt > OLDEST_WRITE_MS;
      if (isOld || (!writes.running && this.#failures.mayResume(vnode, writes, false)))
        this.#writeBehind(vnode, writes);
    }
    this.#failures.mendDue();
  }

  /** Has the server put on its disk what we have stored. Only a store can ask for that, so this makes an empty one. */
  async sync(vnode: Vnode, principal: Principal): Promise<void> {
    const { runner, status } = this.#parts;
    if (!vnode.isUnsynced) return;
    // The store sets the file's time, and must not set it back.
    await status.validate(vnode, principal);
    await this.#change(vnode, async () => {
      // It would look like another client's change to the writes that are held.
      if (vnode.writes?.held) return;
      await this.#failures.mendFirst(vnode);
      const { mtime, dataVersion } = vnode.status!;
      const { value } = await runner.onVolume(vnode.home, principal, storeData(vnode, { mtime, fsync: true }, 0, []));
      vnode.isUnsynced = false;
      status.acceptOwn(vnode, value, 1, EMPTY_PATCH);
      await this.#failures.synced(vnode, dataVersion);
    });
  }

  async truncate(vnode: Vnode, user: User, length: number): Promise<void> {
    const { principal } = user;
    const rpc = storeLength(vnode, { mtime: seconds(Date.now()) }, length);
    await this.flush(vnode);
    await this.#displaceHeld(vnode, (holder) => holder.principal !== principal);
    if (this.#failures.wouldZeroGap(vnode, user, length)) await this.#failures.noticeRewrite(vnode, principal);
    await this.#change(vnode, async () => {
      if (vnode.writes?.held) throw vnode.writes.held.error;
      await this.#failures.mendFirst(vnode, user);
      this.#failures.admitTruncation(vnode, user, length);
      const { value } = await this.#parts.runner.onVolume(vnode.home, principal, rpc);
      vnode.isUnsynced = true;
      this.#parts.status.acceptOwn(vnode, value, 1, patchOfTruncation(length, this.#parts.chunks.chunkBytes));
      await this.#failures.truncated(vnode, principal, length);
    });
  }

  /** Unless the change can ride with them, earlier writes go first: a new mode might forbid them, and they would undo a new time. */
  async setStatus(vnode: Vnode, principal: Principal, change: StoreStatus): Promise<void> {
    if (this.#riders.take(vnode, principal, change)) return;
    await this.flush(vnode);
    if (vnode.writes?.held && vnode.writes.author.principal === principal) throw vnode.writes.held.error;
    await this.#change(vnode, async () => {
      await this.#failures.mendFirst(vnode);
      const { value, identity } = await this.#parts.runner.onVolume(vnode.home, principal, storeStatus(vnode, change));
      if (this.#parts.status.isFresh(vnode)) this.#riders.noteAllowed(identity, change, vnode.status!);
      this.#parts.status.acceptOwn(vnode, value, 0);
    });
  }

  #writesOf(vnode: Vnode, author: Author): UnstoredWrites {
    const lasting = this.#lasting;
    this.#dirty.add(vnode);
    return (vnode.writes ??= new UnstoredWrites(
      author,
      this.#memory,
      lasting && (() => lasting.record(vnode, author)),
    ));
  }

  async #change(vnode: Vnode, call: () => Promise<void>): Promise<void> {
    await vnode.lock.exclusive(call).catch((error: unknown) => {
      if (!(error instanceof AfsError) || error.code === 'ETIMEDOUT' || error.code === 'EIO') {
        this.#parts.status.invalidate(vnode, 'outcome unknown');
      }
      throw error;
    });
  }

  async #displaceHeld(vnode: Vnode, isAnother: (holder: Author) => boolean): Promise<void> {
    const { writes } = vnode;
    if (!writes?.held || !isAnother(writes.author)) return;
    writes.held.isInTheWay = true;
    await this.#send(vnode, writes);
  }

  #writeBehind(vnode: Vnode, writes: UnstoredWrites): void {
    if (!writes.queued) this.#parts.background.tryStart(vnode, () => this.#send(vnode, writes));
  }

  /** Returns when the batch that is pending now has been dealt with. */
  #send(vnode: Vnode, writes: UnstoredWrites): Promise<void> {
    return (writes.queued ??= vnode.lock.exclusive(async () => {
      // Lets `queued` be assigned before it is cleared, and lets writes that arrived together go together.
      await Promise.resolve();
      [writes.running, writes.queued] = [writes.queued, undefined];
      const { wantsFsync, isAwaited, tailBytes } = writes;
      writes.wantsFsync = writes.isAwaited = false;
      writes.tailBytes = 0;
      const batch = (writes.storing = writes.takePending());
      let runs = batch.runs(LONGEST_STORE_BYTES);
      if (tailBytes > 0) runs = splitAfter(runs, batch.countBytes() - tailBytes).flat();
      const order = { vnode, writes, runs, wantsFsync, mayUsePieces: !this.#isSerial && !batch.hasAppend };
      if (writes.held) await this.#failures.continueHold(vnode, writes, runs, isAwaited);
      else if (runs.length > 0) await new BatchStore(this.#parts, order).run(this.#failures);
      writes.release(batch);

      writes.running = undefined;
      if (writes.pending.memoryBytes > 0 || writes.held || writes.queued) return;
      vnode.writes = undefined;
      this.#dirty.delete(vnode);
    }));
  }
}
