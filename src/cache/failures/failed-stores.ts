/**
 * What becomes of bytes that a server does not take. Every decision about them is made here.
 *
 *                 passing reason            mended
 *   unstored ───────────────────────► held ────────► stored
 *       │                              │                ▲
 *       │ lasting reason               │ given up       │ fs rescue retry, or written again
 *       └────────────────────────────► lost ────────────┘
 *
 * HELD. No token, no server and no volume are passing reasons. While its writer has the file open, the bytes go to a
 * rescue on disk (`HeldWrites`), where a crash leaves them, and later batches queue up behind them. They are still part
 * of the file: reads see them and `write` succeeds. `close` and `fsync` fail, since they promise that the server has
 * the bytes, but they end nothing: the kernel sends the same FLUSH for a child's exit as for the last close. Once the
 * reason has passed the bytes are stored in order, and no trace is left.
 *
 * They are given up at the writer's last close, when another user changes the file, when there are too many, and when
 * the reason turns into a lasting one. Another client's change since we last saw the file is such a reason, unless they
 * are all appends, which then go to the new end. So is a user who shares a mapped page and may not write: see
 * `coauthors.ts`.
 *
 * LOST. The bytes are no longer served, nor stored unasked: their writer is told that they failed, and may act on that.
 * Everything that was queued behind them goes with them. Two records remain, each with the `Gap` that the bytes left.
 *
 * - A `Trouble` for each handle that the writer has open for writing. `write` reports it once, and `close` until
 *   `fsync` has. The handle cannot write beyond the gap, which would put later bytes after missing ones.
 * - A `Loss` for the file, with one rescue for each uid. It outlives handles, the status cache and the daemon, and
 *   keeps the file from replacing another by `rename`. That uid's later handles see the file as it is and may go on
 *   from its end, but cannot skip past the end in a way that puts zeros into the gap.
 *
 * Each ends when its gap is filled: by writing those parts again, by cutting them off, or by a retry of the rescue.
 * Discarding the rescue ends the loss, and so does another client's rewrite of the file (`rewrites.ts`). Neither ends
 * the troubles, since the handles' bytes never reached the server.
 *
 * RAGGED. A store in pieces that fails can leave later pieces behind a hole. All from the first failed piece on is held
 * or lost, as above. The holes are filled (`RaggedEnds`) at once after a lasting reason. After a passing one that comes
 * before the held bytes are stored or, if they are lost by then, as soon as the reason has passed, and before any
 * other change of ours, after which the file would look as if another client had changed it.
 */
import type { Identity, Principal } from '../../cell/tokens.js';
import type { LastingState } from '../../lasting/state.js';
import { AfsError, hasCode, messageOf } from '../../protocol/errors.js';
import type { LastingFiles } from '../lasting-files.js';
import type { CacheParts } from '../parts.js';
import type { Vnode } from '../vnode.js';
import type { Run } from '../writing/dirty-data.js';
import type { Scatter } from '../writing/piece-store.js';
import { storeAlone } from '../writing/riders.js';
import type { SentStore } from '../writing/tracked-store.js';
import {
  Batch,
  isSameUser,
  type Author,
  type Rider,
  type UnstoredWrites,
  type User,
} from '../writing/unstored-writes.js';
import type { Extent } from './gap.js';
import { HeldWrites } from './held-writes.js';
import { LastingHolds } from './lasting-holds.js';
import { Losses } from './losses.js';
import { RaggedEnds } from './ragged-ends.js';
import { bytesOfRescue, extentsOf, type Bytes, type Rescue, type RescueStore } from './rescue-store.js';
import { storeRescue } from './store-rescue.js';
import { Troubles } from './troubles.js';

/** For each uid. Half of what its rescues may take, which leaves room for the batches that follow the last held one. */
const MOST_HELD_BYTES = 2 ** 29;
/** For each file. Every read goes through the list, and every batch rewrites it. */
const MOST_HELD_EXTENTS = 10_000;
/** Between tries that nobody waits for, at a server that answers but may still lack the volume. */
const RETRY_PAUSE_MS = 5000;

/** Bytes that are about to be lost, and how they were written. */
interface Lost extends Pick<Batch, 'isAppended' | 'isAcknowledged'> {
  bytes: Bytes;
}

/** What a handle is asked to write. */
export interface Write {
  offset: number;
  data: Buffer;
  isAppend: boolean;
  /** Of a mapping's page there is no other copy, and nobody will write it again. */
  mayBePage: boolean;
  /** Other users whose bytes may be in the page. */
  coauthors: readonly Author[];
}

/** A store that failed. */
export interface Refusal {
  cause: unknown;
  /** Who the writer was when the store began. */
  identity: Identity;
  /** What it may have done all the same, if it was one call, and if it went in pieces. */
  sent?: SentStore;
  scatter?: Scatter;
}

export class FailedStores {
  /** Set by the daemon: whether a principal can never get a token again. */
  hasEnded: (principal: Principal) => boolean = () => false;
  readonly holds: LastingHolds;
  readonly #parts: CacheParts;
  readonly #rescues: RescueStore;
  readonly #losses: Losses;
  readonly #ragged: RaggedEnds;
  readonly #troubles: Troubles;

  constructor(parts: CacheParts, rescues: RescueStore, files: LastingFiles, lasting: LastingState) {
    this.#troubles = new Troubles(lasting);
    this.holds = new LastingHolds(files, rescues, lasting);
    this.#parts = parts;
    this.#rescues = rescues;
    this.#losses = new Losses(parts, rescues);
    this.#ragged = new RaggedEnds(parts, files, lasting, (vnode, before) => this.#rebase(vnode, before));
  }

  /** Must be called once, before any file is used. */
  async load(): Promise<void> {
    await this.holds.load();
    await this.#losses.load();
  }

  /** Takes up what the last serving process knew, given the handles that are still open. `Writer` takes its holds. */
  takeOver(handles: ReadonlyMap<number, Author>): void {
    this.#troubles.takeOver(handles);
    this.#ragged.takeOver();
  }

  // What `Writer` asks. It has the vnode's lock for those that return a promise, and none of them rejects.

  /** The server has not taken `runs`, which are the end of `writes.storing`. */
  async refused(vnode: Vnode, writes: UnstoredWrites, runs: Run[], refusal: Refusal): Promise<void> {
    const { author, storing } = writes;
    const { identity, sent, scatter } = refusal;
    const error = errorOf(refusal);
    this.#parts.counters.storesFailed++;
    const mayPass = isPassing(refusal, this.#identityOf(vnode, author));
    if (scatter) this.#ragged.add(vnode, author, identity, scatter);
    if (mayPass && isOpenBy(vnode, author)) {
      const details = { vnode, author, error, dataVersion: vnode.status!.dataVersion, isHeld: true };
      const rescue = await this.#rescues.create(details, runs).catch(() => undefined);
      if (rescue) {
        const lastStore = sent && { sent, position: 0, lengthBefore: vnode.status!.length };
        writes.held = new HeldWrites(this.#rescues, rescue, error, storing, lastStore);
        this.holds.follow(vnode, writes, writes.held);
        writes.release(storing);
        this.#parts.log.warn(
          `Holding what uid ${author.uid} writes to ${vnode.key} as ${rescue.id}: ${error.message}.`,
        );
        return this.#reviewHold(vnode, writes);
      }
    }
    const { rider } = writes;
    await this.#giveUp(vnode, writes, error, runs);
    if (scatter && !mayPass) await this.#ragged.mendAtOnce(vnode, author);
    await this.#saveRider(vnode, author, error, rider);
  }

  /** Mends the ragged ends of lost writes, where that now has a chance. It takes the vnodes' locks itself. */
  mendDue(): void {
    this.#ragged.mendDue(RETRY_PAUSE_MS, this.hasEnded);
  }

  /** Whether a store of held writes has a chance. A server slows down a client that it keeps refusing. */
  mayResume(vnode: Vnode, { author, held }: UnstoredWrites, isAwaited: boolean): boolean {
    if (!held) return false;
    if (held.error.code === 'EACCES') return this.#identityOf(vnode, author).credential !== undefined;
    return isAwaited || (vnode.home.preferredServer !== undefined && Date.now() - held.refusedAt > RETRY_PAUSE_MS);
  }

  /** Puts `runs`, which are all of `writes.storing`, behind the held writes, and stores the lot if it may. */
  async continueHold(vnode: Vnode, writes: UnstoredWrites, runs: Run[], isAwaited: boolean): Promise<void> {
    const held = writes.held!;
    held.isBeingStored = this.mayResume(vnode, writes, isAwaited);
    try {
      if (runs.length > 0) await held.add(runs, writes.storing);
    } catch {
      return this.#giveUp(vnode, writes, held.error, runs);
    }
    // At once, or the next serving process would put the batch behind the held writes a second time.
    writes.release(writes.storing);
    if (held.isBeingStored) await this.#resume(vnode, writes, held);
    held.isBeingStored = false;
    await this.#reviewHold(vnode, writes);
  }

  /** The server has taken a batch. */
  stored(vnode: Vnode, author: Author, extents: readonly Extent[], isAppended: boolean): Promise<void> {
    return this.#losses.fill(vnode, author.uid, extents, isAppended);
  }

  /** Throws if the user would, by giving the file this length, put zeros where their lost bytes belong. */
  admitTruncation(vnode: Vnode, user: User, length: number): void {
    for (const author of vnode.writers ?? []) {
      const trouble = author.principal === user.principal ? this.#troubles.of(author) : undefined;
      if (trouble?.gap.overlaps(vnode.length, length)) throw trouble.error;
    }
    if (this.wouldZeroGap(vnode, user, length)) throw this.#refusalOfZeros(vnode, user);
  }

  /** Other users' handles keep their troubles: they have yet to hear, and would go on writing beyond the gap. */
  truncated(vnode: Vnode, principal: Principal, length: number): Promise<void> {
    const cutOff = [{ offset: length, length: Infinity }];
    this.#troubles.fill(vnode, cutOff, false, (author) => author.principal === principal);
    return this.#losses.cutOff(vnode, principal, length);
  }

  /** A store of ours has raised the data version and changed no byte, which is no reason to refuse a retry. */
  async synced(vnode: Vnode, before: number): Promise<void> {
    if (this.#losses.of(vnode).length === 0 || vnode.status!.dataVersion !== before + 1) return;
    await this.#rebase(vnode, before);
  }

  // What `Writer` asks under the lock, and may be refused.

  /** Comes before each change to the file. It rejects only for a reason that may pass, and the change must then wait. */
  mendFirst(vnode: Vnode, changer?: User): Promise<void> {
    return this.#ragged.mendAll(vnode, changer);
  }

  // What both `Writer` and `Writes` ask, without the lock.

  /** Whether growing the file with zeros up to `offset` would cover bytes that the user has lost. */
  wouldZeroGap(vnode: Vnode, { uid }: User, offset: number): boolean {
    return this.#losses.find(vnode, uid)?.gap.overlaps(vnode.length, offset) ?? false;
  }

  /** Comes before a loss is held against anybody, since another client may have rewritten the file. */
  noticeRewrite(vnode: Vnode, principal: Principal): Promise<void> {
    return this.#losses.noticeRewrite(vnode, principal);
  }

  // What `Writes` asks, for a handle.

  /** Returns nothing if the write may go ahead. Otherwise it copies `data` at once, and rejects with the reason. */
  admitWrite(vnode: Vnode, author: Author, write: Write): Promise<void> | undefined {
    const { offset, data, isAppend } = write;
    const trouble = this.#troubles.of(author);
    if (trouble) {
      const isBeyondGap = isAppend ? trouble.gap.wasAcknowledged : trouble.gap.overlaps(0, offset);
      if (isBeyondGap || !trouble.isToldByWrite) return this.#reject(vnode, author, this.#troubles.tell(author), write);
    }
    if (this.wouldZeroGap(vnode, author, offset)) {
      return this.#reject(vnode, author, this.#refusalOfZeros(vnode, author), write);
    }
    if (this.#troubles.areOn(vnode)) {
      // Already now, so that the next write can follow this one. If its store fails, the gap is back.
      this.#troubles.fill(vnode, [{ offset, length: data.length }], isAppend, (other) => isSameUser(other, author));
    }
    return undefined;
  }

  /** Throws the reason for a loss that `write` has yet to report. */
  reportToWrite(author: Author): void {
    if (this.#troubles.of(author)?.isToldByWrite === false) throw this.#troubles.tell(author);
  }

  /** Throws if the server lacks writes of the author's. A copy of a descriptor is often closed unchecked. */
  reportToFlush(vnode: Vnode, author: Author, isFsync: boolean): void {
    if (this.hasReportFor(author)) throw this.#troubles.tell(author, isFsync);
    if (vnode.writes?.held && isSameUser(vnode.writes.author, author)) throw vnode.writes.held.error;
  }

  /** For an `fsync` that the last serving process had begun, and may have been about to fail. */
  reportAgain(author: Author): void {
    this.#troubles.untell(author);
  }

  hasReportFor(author: Author): boolean {
    return this.#troubles.of(author)?.isToldByFsync === false;
  }

  /** Why the file last lost bytes of this uid's, if it still lacks any. Each failure makes a new object. */
  lastErrorOf(vnode: Vnode, uid: number): AfsError | undefined {
    return this.#losses.find(vnode, uid)?.error;
  }

  /**
   * Treats a page as lost that no server has seen. It copies `data` at once, and never rejects. The kernel reports a
   * failed page to the next `msync` of every open file, so the next page is not refused just to say it again.
   */
  refuse(vnode: Vnode, author: Author, offset: number, data: Buffer, error: AfsError): Promise<void> {
    const lost = { bytes: [copyOf(offset, data)], isAppended: false, isAcknowledged: true };
    return this.#lose(vnode, author, error, [lost], true);
  }

  /** Throws the reason if the server's copy of the file lacks anything that was written to it here. */
  requireWhole(vnode: Vnode): void {
    const error = vnode.writes?.held?.error ?? this.#losses.of(vnode).at(-1)?.error;
    if (!error) return;
    this.#parts.log.warn(`${vnode.key} may not replace another file: a store of it failed. See "fs rescue".`);
    throw error;
  }

  // What `fs rescue` asks.

  /** Stores a rescue and discards it. Unless forced, rejects with EBUSY if that might undo a later change. */
  async retry(vnode: Vnode, principal: Principal, asked: Rescue, force: boolean): Promise<void> {
    const { status } = this.#parts;
    this.#requireNotHeld(asked);
    await vnode.lock.exclusive(() => this.#ragged.mend(vnode, { uid: asked.uid, principal }));
    const rescue = await this.#rescues.find(asked.uid, asked.id);
    const before = (await status.refetch(vnode, principal)).dataVersion;
    if (!force && rescue.dataVersion !== before) {
      throw new AfsError('EBUSY', 'the file has been changed since; export the rescued bytes, or force the retry');
    }
    await vnode.lock.exclusive(async () => {
      try {
        const mtime = Math.floor(Date.now() / 1000);
        await storeRescue(this.#parts, this.#rescues, { vnode, principal, rescue, mtime });
      } finally {
        status.discard(vnode, 'contents changed');
        // The author's own retry, whole or in part, is no reason to refuse their other rescues of the file.
        await this.#rescues.rebase(vnode, before, vnode.status!.dataVersion, rescue.uid);
        await this.#losses.noteOwnChange(vnode);
      }
      this.#troubles.fill(vnode, rescue.extents, false, ({ uid }) => uid === rescue.uid);
      // Bytes that were refused during the retry have joined the rescue, and are not stored.
      const hasGrown = bytesOfRescue(await this.#rescues.find(rescue.uid, rescue.id)) > bytesOfRescue(rescue);
      if (hasGrown) throw new AfsError('EAGAIN', 'more writes were refused meanwhile; retry again');
      await this.#losses.retried(vnode, rescue);
    });
  }

  async discard(rescue: Rescue): Promise<void> {
    this.#requireNotHeld(rescue);
    await this.#losses.discard(rescue);
  }

  #requireNotHeld(rescue: Rescue): void {
    if (!this.#rescues.isHeld(rescue)) return;
    throw new AfsError(
      'EBUSY',
      'its file is still open, and it will be stored once its writer has a token and a server',
    );
  }

  async #resume(vnode: Vnode, writes: UnstoredWrites, held: HeldWrites): Promise<void> {
    const { author } = writes;
    const identity = this.#identityOf(vnode, author);
    try {
      await this.mendFirst(vnode, author);
      const hasMoved = await held.store(this.#parts, vnode, writes);
      writes.held = undefined;
      if (hasMoved) this.#parts.status.discard(vnode, 'contents changed');
    } catch (cause) {
      const refusal = { cause, identity };
      [held.error, held.refusedAt] = [errorOf(refusal), Date.now()];
      held.onChange();
      if (isPassing(refusal, this.#identityOf(vnode, author))) return;
      const { rider } = writes;
      await this.#giveUp(vnode, writes, held.error, []);
      return this.#saveRider(vnode, author, held.error, rider);
    }
    const { rescue } = held;
    this.#parts.log.info(`Stored the ${bytesOfRescue(rescue)} bytes that were held as ${rescue.id}.`);
    await this.stored(vnode, author, rescue.extents, held.isAppended);
    await this.#rescues.discard(rescue).catch((error: unknown) => this.#parts.log.warn(messageOf(error)));
    this.holds.end(held);
  }

  /** A change of status takes no room, so it need not be lost with bytes that found none. */
  async #saveRider(vnode: Vnode, { principal }: Author, error: AfsError, rider: Rider | undefined): Promise<void> {
    if (rider && hasCode(error, 'EDQUOT', 'ENOSPC')) await storeAlone(this.#parts, vnode, principal, rider);
  }

  /** The file has come from version `before` by stores of ours that undo nothing which its rescues count on. */
  async #rebase(vnode: Vnode, before: number): Promise<void> {
    const { dataVersion } = vnode.status!;
    await vnode.writes?.held?.rebase(before, dataVersion).catch(() => undefined);
    await this.#rescues.rebase(vnode, before, dataVersion);
    await this.#losses.noteOwnChange(vnode);
  }

  /** Gives up held writes that can wait no longer. */
  async #reviewHold(vnode: Vnode, writes: UnstoredWrites): Promise<void> {
    const { author, held } = writes;
    if (!held) return;
    const isTooMuch =
      held.rescue.extents.length > MOST_HELD_EXTENTS || this.#rescues.heldBytesOf(author.uid) > MOST_HELD_BYTES;
    if (!isTooMuch && !held.isInTheWay && isOpenBy(vnode, author)) return;
    await this.#giveUp(vnode, writes, held.error, []);
  }

  /** Loses all that is unstored: what is held, `runs` of `writes.storing`, and what is pending. */
  async #giveUp(vnode: Vnode, writes: UnstoredWrites, error: AfsError, runs: Run[]): Promise<void> {
    const { held, storing } = writes;
    const pending = writes.takePending();
    writes.held = undefined;
    writes.storing = new Batch();
    const ofBatch = ({ isAppended, isAcknowledged }: Batch, bytes: Run[]): Lost[] =>
      bytes.length > 0 ? [{ bytes, isAppended, isAcknowledged }] : [];
    await this.#lose(vnode, writes.author, error, [
      ...(held ? [{ bytes: held.rescue, isAppended: false, isAcknowledged: true }] : []),
      ...ofBatch(storing, runs),
      ...ofBatch(pending, pending.runs(Infinity)),
    ]);
    if (held) this.#rescues.endHold(held.rescue);
    if (held) this.holds.end(held);
    writes.release(pending);
  }

  /** All but the writing of the rescue is done before this first waits, so no write can slip in behind the bytes. */
  async #lose(vnode: Vnode, author: Author, error: AfsError, parts: readonly Lost[], isTold = false) {
    const kept = parts.map(({ bytes, isAppended, isAcknowledged }) => {
      // Each refused append was aimed at the same end, and in the rescue it would cover the one before.
      const end = this.#losses.find(vnode, author.uid)?.gap.end ?? 0;
      const placed = isAppended && !('id' in bytes) ? movedBehind(end, bytes) : bytes;
      this.#troubles.add(vnode, author, error, extentsOf(placed), isAcknowledged, isTold);
      return this.#losses.keep(vnode, author, error, placed, isAcknowledged);
    });
    this.#parts.status.discard(vnode, 'store failed');
    await Promise.all(kept);
  }

  /** A page always joins the rescue. Other bytes do only if they are new to it: a failed write may be repeated for ever. */
  async #reject(vnode: Vnode, author: Author, error: AfsError, { offset, data, isAppend, mayBePage }: Write) {
    const loss = this.#losses.find(vnode, author.uid);
    const isNew = loss && !isAppend && !loss.gap.covers({ offset, length: data.length });
    if (mayBePage || isNew) await this.#losses.keep(vnode, author, error, [copyOf(offset, data)], false);
    throw error;
  }

  /** The reason for the loss, which may be long past, so the log says what it stands for. */
  #refusalOfZeros(vnode: Vnode, { uid }: User): AfsError {
    this.#parts.log.warn(`uid ${uid} may not extend ${vnode.key} past bytes that it has lost. See "fs rescue".`);
    return this.lastErrorOf(vnode, uid)!;
  }

  #identityOf(vnode: Vnode, { principal }: Author): Identity {
    return this.#parts.runner.identityOf(principal, vnode.home);
  }
}

function errorOf({ cause }: Refusal): AfsError {
  return new AfsError(cause instanceof AfsError ? cause.code : 'EIO', messageOf(cause));
}

/** EACCES is passing unless it was said to a token that is still in use. `current` is who the writer is now. */
function isPassing({ cause, identity }: Refusal, current: Identity): boolean {
  if (hasCode(cause, 'EACCES')) return !identity.credential || identity !== current;
  return hasCode(cause, 'ETIMEDOUT', 'ENETDOWN', 'EBUSY', 'ENODEV');
}

function isOpenBy({ writers }: Vnode, author: Author): boolean {
  return [...(writers ?? [])].some((other) => isSameUser(other, author));
}

function copyOf(offset: number, data: Buffer): Run {
  return { offset, length: data.length, data: [Buffer.from(data)] };
}

function movedBehind(end: number, runs: readonly Run[]): Run[] {
  const distance = Math.max(0, end - runs[0]!.offset);
  return runs.map((run) => ({ ...run, offset: run.offset + distance }));
}
