/** Sends one batch of a file's writes to the server, and hands what is not taken to `failures/failed-stores.ts`. */
import { hasCode } from '../../protocol/errors.js';
import { fetchStatus } from '../../protocol/rxafs.js';
import type { FetchStatus, StoreStatus } from '../../protocol/status.js';
import { patchOfStore } from '../chunks/chunk-patches.js';
import type { FailedStores } from '../failures/failed-stores.js';
import type { CacheParts } from '../parts.js';
import type { Vnode } from '../vnode.js';
import { requireCoauthors } from './coauthors.js';
import { sliceOf, splitAfter, type Run } from './dirty-data.js';
import { PIECE_BYTES, storeInPieces, suitsPieces, type Scatter } from './piece-store.js';
import { storeAlone } from './riders.js';
import { trackedStore, type SentStore } from './tracked-store.js';
import type { UnstoredWrites } from './unstored-writes.js';

export interface BatchOrder {
  vnode: Vnode;
  /** The batch is its `storing`. */
  writes: UnstoredWrites;
  runs: Run[];
  wantsFsync: boolean;
  mayUsePieces: boolean;
}

export class BatchStore {
  readonly #parts: CacheParts;
  readonly #order: BatchOrder;
  /** How many stores have been answered, and the newest status that they gave. */
  #steps = 0;
  #latest: FetchStatus | undefined;
  /** What the store that failed may have done: one of these two, by whether it went in pieces. */
  #sent: SentStore | undefined;
  #scatter: Scatter | undefined;
  #wasRiderRefused = false;

  constructor(parts: CacheParts, order: BatchOrder) {
    this.#parts = parts;
    this.#order = order;
  }

  /** The caller has the vnode's lock. It never rejects. */
  async run(failures: FailedStores): Promise<void> {
    const { runner, status, chunks, transfers } = this.#parts;
    const { vnode, writes, runs } = this.#order;
    const { author, storing: data } = writes;
    const identity = runner.identityOf(author.principal, vnode.home);
    try {
      await failures.mendFirst(vnode, author);
      await requireCoauthors(this.#parts, vnode, data.coauthors);
      for (const run of runs) await this.#storeRun(run, run === runs.at(-1));
    } catch (cause) {
      if (this.#latest) status.acceptOwn(vnode, this.#latest, this.#steps);
      const refusal = { cause, identity, sent: this.#sent, scatter: this.#scatter };
      return failures.refused(vnode, writes, splitAfter(runs, data.storedBytes)[1], refusal);
    }
    const store = { data, runs, oldLength: vnode.status!.length, newLength: this.#latest!.length };
    status.acceptOwn(vnode, this.#latest!, this.#steps, patchOfStore(store, chunks.chunkBytes));
    transfers.emit('transfer', 'store', vnode);
    if (this.#wasRiderRefused) await storeAlone(this.#parts, vnode, author.principal, data.rider!);
    await failures.stored(vnode, author, runs, data.isAppended);
  }

  async #storeRun(run: Run, isLast: boolean): Promise<void> {
    const { writes, wantsFsync } = this.#order;
    const { mtime, rider } = writes.storing;
    const fsync = wantsFsync && isLast;
    const hasRider = isLast && rider !== undefined;
    // Those two must come after every other byte, and so go with a last store of their own.
    const done = await this.#storePieces(fsync || hasRider ? sliceOf(run, 0, run.length - PIECE_BYTES) : run);
    if (done === run.length) return;
    const rest = done === 0 ? run : sliceOf(run, done, run.length);
    if (!hasRider) return this.#storeWhole(rest, { mtime, fsync });
    await this.#storeWhole(rest, { mtime, fsync, ...rider }).catch((error: unknown) => {
      // It is the new owner that is refused, and the bytes must not be lost for that.
      if (!hasCode(error, 'EPERM')) throw error;
      this.#wasRiderRefused = true;
      return this.#storeWhole(rest, { mtime, fsync });
    });
  }

  /** Returns how much of the run it has stored, which is nothing if pieces do not suit it. */
  async #storePieces(run: Run): Promise<number> {
    const { vnode, writes, mayUsePieces } = this.#order;
    const { author, storing: data } = writes;
    const suits = (length: number): boolean => suitsPieces(this.#parts, vnode, author.principal, run, length);
    if (!mayUsePieces || !suits((this.#latest ?? vnode.status!).length)) return 0;
    if (!this.#latest && !this.#parts.status.isFresh(vnode) && !suits(await this.#fetchLength())) return 0;
    const before = data.storedBytes;
    const failure = await storeInPieces(this.#parts, {
      vnode,
      principal: author.principal,
      run,
      mtime: data.mtime,
      onAnswer: (status) => this.#noteAnswer(status, false),
      onStored: (bytes) => this.#noteStored(bytes),
    });
    if (!failure) return data.storedBytes - before;
    this.#scatter = failure.scatter;
    throw failure.cause;
  }

  /** Another client may have made the file longer. Infinity for a writer who may store, but not look. */
  async #fetchLength(): Promise<number> {
    const { vnode, writes } = this.#order;
    try {
      const reply = await this.#parts.runner.onVolume(vnode.home, writes.author.principal, fetchStatus(vnode));
      this.#parts.status.accept(vnode, reply.value, reply);
      return reply.value.status.length;
    } catch (error) {
      if (hasCode(error, 'EACCES')) return Infinity;
      throw error;
    }
  }

  async #storeWhole(run: Run, change: StoreStatus & { mtime: number }): Promise<void> {
    const { vnode, writes } = this.#order;
    const { rpc, sent } = trackedStore(vnode, change, run);
    this.#sent = sent;
    const { value } = await this.#parts.runner.onVolume(vnode.home, writes.author.principal, rpc);
    this.#sent = undefined;
    // A restored volume has older versions, so of stores in series the last one counts.
    this.#latest = undefined;
    this.#noteAnswer(value, change.fsync === true);
    this.#noteStored(run.length);
  }

  #noteAnswer(status: FetchStatus, isSynced: boolean): void {
    this.#steps++;
    if (!this.#latest || status.dataVersion > this.#latest.dataVersion) this.#latest = status;
    this.#order.vnode.isUnsynced = !isSynced;
  }

  #noteStored(bytes: number): void {
    this.#parts.counters.bytesStored += bytes;
    this.#order.writes.noteStored(bytes);
  }
}
