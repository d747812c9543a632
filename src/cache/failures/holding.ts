/** Whether refused bytes are held, and when held ones are stored or given up. `failed-stores.ts` has the rules. */
import type { Identity } from '../../cell/tokens.js';
import { hasCode, messageOf, type AfsError } from '../../protocol/errors.js';
import type { CacheParts } from '../parts.js';
import type { Vnode } from '../vnode.js';
import type { Run } from '../writing/dirty-data.js';
import { storeAlone } from '../writing/riders.js';
import { Batch, isSameUser, type Author, type Rider, type UnstoredWrites } from '../writing/unstored-writes.js';
import { HeldWrites } from './held-writes.js';
import { lose, type Lost } from './lose.js';
import type { Records } from './records.js';
import { errorOf, isPassing, type Refusal } from './refusal.js';
import { bytesOfRescue, type RescueStore } from './rescue-store.js';

/** For each uid. Half of what its rescues may take, which leaves room for the batches that follow the last held one. */
const MOST_HELD_BYTES = 2 ** 29;
/** For each file. Every read goes through the list, and every batch rewrites it. */
const MOST_HELD_EXTENTS = 10_000;
/** Between tries that nobody waits for, at a server that answers but may still lack the volume. */
export const RETRY_PAUSE_MS = 5000;

/** The caller has the vnode's lock for the methods that return a promise, and none of them rejects. */
export class Holding {
  readonly #records: Records;
  readonly #parts: CacheParts;
  readonly #rescues: RescueStore;

  constructor(records: Records) {
    this.#records = records;
    this.#parts = records.parts;
    this.#rescues = records.rescues;
  }

  /** The server has not taken `runs`, which are the end of `writes.storing`. */
  async refused(vnode: Vnode, writes: UnstoredWrites, runs: Run[], refusal: Refusal): Promise<void> {
    const { author, storing } = writes;
    const { identity, sent, scatter } = refusal;
    const error = errorOf(refusal);
    this.#parts.counters.storesFailed++;
    const mayPass = isPassing(refusal, this.#identityOf(vnode, author));
    if (scatter) this.#records.ragged.add(vnode, author, identity, scatter);
    if (mayPass && isOpenBy(vnode, author)) {
      const details = { vnode, author, error, dataVersion: vnode.status!.dataVersion, isHeld: true };
      const rescue = await this.#rescues.create(details, runs).catch(() => undefined);
      if (rescue) {
        const lastStore = sent && { sent, position: 0, lengthBefore: vnode.status!.length };
        writes.held = new HeldWrites(this.#rescues, rescue, error, storing, lastStore);
        this.#records.holds.follow(vnode, writes, writes.held);
        writes.release(storing);
        this.#parts.log.warn(
          `Holding what uid ${author.uid} writes to ${vnode.key} as ${rescue.id}: ${error.message}.`,
        );
        return this.#review(vnode, writes);
      }
    }
    const { rider } = writes;
    await this.#giveUp(vnode, writes, error, runs);
    if (scatter && !mayPass) await this.#records.ragged.mendAtOnce(vnode, author);
    await this.#saveRider(vnode, author, error, rider);
  }

  /** Whether a store of held writes has a chance. A server slows down a client that it keeps refusing. */
  mayResume(vnode: Vnode, { author, held }: UnstoredWrites, isAwaited: boolean): boolean {
    if (!held) return false;
    if (held.error.code === 'EACCES') return this.#identityOf(vnode, author).credential !== undefined;
    return isAwaited || (vnode.home.preferredServer !== undefined && Date.now() - held.refusedAt > RETRY_PAUSE_MS);
  }

  /** Puts `runs`, which are all of `writes.storing`, behind the held writes, and stores the lot if it may. */
  async continue(vnode: Vnode, writes: UnstoredWrites, runs: Run[], isAwaited: boolean): Promise<void> {
    const held = writes.held!;
    held.isBeingStored = this.mayResume(vnode, writes, isAwaited);
    try {
      if (runs.length > 0) await held.add(runs, writes.storing);
    } catch {
      return this.#giveUp(vnode, writes, held.error, runs);
    }
    // Before they are stored, since appends may then move, and the next serving process would not know these for them.
    writes.release(writes.storing);
    if (held.isBeingStored) await this.#resume(vnode, writes, held);
    held.isBeingStored = false;
    await this.#review(vnode, writes);
  }

  async #resume(vnode: Vnode, writes: UnstoredWrites, held: HeldWrites): Promise<void> {
    const { author } = writes;
    const identity = this.#identityOf(vnode, author);
    try {
      await this.#records.ragged.mendAll(vnode, author);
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
    await this.#records.losses.fill(vnode, author.uid, rescue.extents, held.isAppended);
    await this.#rescues.discard(rescue).catch((error: unknown) => this.#parts.log.warn(messageOf(error)));
    this.#records.holds.end(held);
  }

  /** A change of status takes no room, so it need not be lost with bytes that found none. */
  async #saveRider(vnode: Vnode, { principal }: Author, error: AfsError, rider: Rider | undefined): Promise<void> {
    if (rider && hasCode(error, 'EDQUOT', 'ENOSPC')) await storeAlone(this.#parts, vnode, principal, rider);
  }

  /** Gives up held writes that can wait no longer. */
  async #review(vnode: Vnode, writes: UnstoredWrites): Promise<void> {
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
    await lose(this.#records, vnode, writes.author, error, [
      ...(held ? [{ bytes: held.rescue, isAppended: false, isAcknowledged: true }] : []),
      ...ofBatch(storing, runs),
      ...ofBatch(pending, pending.runs(Infinity)),
    ]);
    if (held) this.#rescues.endHold(held.rescue);
    if (held) this.#records.holds.end(held);
    writes.release(pending);
  }

  #identityOf(vnode: Vnode, { principal }: Author): Identity {
    return this.#parts.runner.identityOf(principal, vnode.home);
  }
}

function isOpenBy({ writers }: Vnode, author: Author): boolean {
  return [...(writers ?? [])].some((other) => isSameUser(other, author));
}
