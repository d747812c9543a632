/**
 * What becomes of bytes that a server does not take. Every decision about them is asked for here. `holding.ts` makes
 * those about held bytes, `rescue-requests.ts` those of `fs rescue`, and this file those about lost ones.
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
 * `writing/coauthors.ts`.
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
import type { Principal } from '../../cell/tokens.js';
import type { LastingState } from '../../lasting/state.js';
import type { AfsError } from '../../protocol/errors.js';
import type { LastingFiles } from '../lasting-files.js';
import type { CacheParts } from '../parts.js';
import type { Vnode } from '../vnode.js';
import type { Run } from '../writing/dirty-data.js';
import { isSameUser, type Author, type UnstoredWrites, type User } from '../writing/unstored-writes.js';
import type { Extent } from './gap.js';
import { Holding, RETRY_PAUSE_MS } from './holding.js';
import { LastingHolds } from './lasting-holds.js';
import { lose } from './lose.js';
import { Losses } from './losses.js';
import { RaggedEnds } from './ragged-ends.js';
import type { Records } from './records.js';
import type { Refusal } from './refusal.js';
import { discard, retry } from './rescue-requests.js';
import type { Rescue, RescueStore } from './rescue-store.js';
import { Troubles } from './troubles.js';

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

export class FailedStores {
  /** Set by the daemon: whether a principal can never get a token again. */
  hasEnded: (principal: Principal) => boolean = () => false;
  readonly holds: LastingHolds;
  readonly #parts: CacheParts;
  readonly #rescues: RescueStore;
  readonly #losses: Losses;
  readonly #ragged: RaggedEnds;
  readonly #troubles: Troubles;
  readonly #records: Records;
  readonly #holding: Holding;

  constructor(parts: CacheParts, rescues: RescueStore, files: LastingFiles, lasting: LastingState) {
    this.#troubles = new Troubles(lasting);
    this.holds = new LastingHolds(files, rescues, lasting);
    this.#parts = parts;
    this.#rescues = rescues;
    this.#losses = new Losses(parts, rescues);
    this.#ragged = new RaggedEnds(parts, files, lasting, (vnode, before) => this.#rebase(vnode, before));
    this.#records = {
      parts,
      rescues,
      holds: this.holds,
      losses: this.#losses,
      ragged: this.#ragged,
      troubles: this.#troubles,
    };
    this.#holding = new Holding(this.#records);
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

  refused(vnode: Vnode, writes: UnstoredWrites, runs: Run[], refusal: Refusal): Promise<void> {
    return this.#holding.refused(vnode, writes, runs, refusal);
  }

  mayResume(vnode: Vnode, writes: UnstoredWrites, isAwaited: boolean): boolean {
    return this.#holding.mayResume(vnode, writes, isAwaited);
  }

  continueHold(vnode: Vnode, writes: UnstoredWrites, runs: Run[], isAwaited: boolean): Promise<void> {
    return this.#holding.continue(vnode, writes, runs, isAwaited);
  }

  /** Mends the ragged ends of lost writes, where that now has a chance. It takes the vnodes' locks itself. */
  mendDue(): void {
    this.#ragged.mendDue(RETRY_PAUSE_MS, this.hasEnded);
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
    return lose(this.#records, vnode, author, error, [lost], true);
  }

  /** Throws the reason if the server's copy of the file lacks anything that was written to it here. */
  requireWhole(vnode: Vnode): void {
    const error = vnode.writes?.held?.error ?? this.#losses.of(vnode).at(-1)?.error;
    if (!error) return;
    this.#parts.log.warn(`${vnode.key} may not replace another file: a store of it failed. See "fs rescue".`);
    throw error;
  }

  // What `fs rescue` asks.

  retry(vnode: Vnode, principal: Principal, rescue: Rescue, force: boolean): Promise<void> {
    return retry(this.#records, vnode, principal, rescue, force);
  }

  discard(rescue: Rescue): Promise<void> {
    return discard(this.#records, rescue);
  }

  /** The file has come from version `before` by stores of ours that undo nothing which its rescues count on. */
  async #rebase(vnode: Vnode, before: number): Promise<void> {
    const { dataVersion } = vnode.status!;
    await vnode.writes?.held?.rebase(before, dataVersion).catch(() => undefined);
    await this.#rescues.rebase(vnode, before, dataVersion);
    await this.#losses.noteOwnChange(vnode);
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
}

function copyOf(offset: number, data: Buffer): Run {
  return { offset, length: data.length, data: [Buffer.from(data)] };
}
