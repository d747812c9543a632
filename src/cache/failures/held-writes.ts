import type { Principal } from '../../cell/tokens.js';
import { AfsError, hasCode, type ErrnoName } from '../../protocol/errors.js';
import { fetchData } from '../../protocol/fetch-data.js';
import { fetchStatus } from '../../protocol/rxafs.js';
import type { FetchStatus } from '../../protocol/status.js';
import type { CacheParts } from '../parts.js';
import type { Vnode } from '../vnode.js';
import { requireCoauthors } from '../writing/coauthors.js';
import type { Run } from '../writing/dirty-data.js';
import { describeAuthor, reviveAuthor, type AuthorDescription } from '../writing/lasting-writes.js';
import { storeAlone } from '../writing/riders.js';
import type { SentStore } from '../writing/tracked-store.js';
import { joinRiders, type Author, type Batch, type Rider, type UnstoredWrites } from '../writing/unstored-writes.js';
import { bytesOfRescue, type Rescue, type RescueStore } from './rescue-store.js';
import { storeRescue } from './store-rescue.js';

/** The last store of held bytes that was tried. */
interface LastStore {
  readonly sent: SentStore;
  /** Where in the rescue's data its bytes begin. */
  readonly position: number;
  readonly lengthBefore: number;
}

/** All of held writes that their rescue does not say. */
export interface HoldDescription extends Pick<HeldWrites, 'isAppended' | 'rider'> {
  code: ErrnoName;
  reason: string;
  coauthors: AuthorDescription[];
  lastStore: LastStore | undefined;
}

type Traits = Pick<Batch, 'isAppended' | 'coauthors' | 'rider'>;

/** Writes that wait in a rescue on disk and still count as part of their file. `failed-stores.ts` says when they do. */
export class HeldWrites {
  /** One past the last byte. */
  end = 0;
  /** When a store of them was last refused, in milliseconds since 1970. */
  refusedAt = Date.now();
  /** They are being stored. Appends may move meanwhile, so the file takes no writes. */
  isBeingStored = false;
  /** Another user is waiting to change the file. */
  isInTheWay = false;
  /** Whether they are all appends, which can go wherever the file ends by then. */
  isAppended = true;
  rider: Rider | undefined;
  /** Called when `describe` has another answer. */
  onChange = (): void => undefined;
  readonly #coauthors = new Set<Author>();
  readonly #rescues: RescueStore;
  #rescue!: Rescue;
  #lastStore: LastStore | undefined;
  /** While a store of them is on the wire: by how many steps our own stores may have raised the data version. */
  #stepsInDoubt = 0;

  static revive(rescues: RescueStore, rescue: Rescue, described: HoldDescription): HeldWrites {
    const { code, reason, isAppended, rider, coauthors, lastStore } = described;
    const traits = { isAppended, rider, coauthors: new Set(coauthors.map(reviveAuthor)) };
    return new HeldWrites(rescues, rescue, new AfsError(code, reason), traits, lastStore);
  }

  /** `rescue` has what the server did not take of `batch`. */
  constructor(
    rescues: RescueStore,
    rescue: Rescue,
    /** Why they were last refused. */
    public error: AfsError,
    batch: Traits,
    lastStore: LastStore | undefined,
  ) {
    this.#rescues = rescues;
    this.#lastStore = lastStore;
    this.#setRescue(rescue);
    this.#noteBatch(batch);
  }

  get rescue(): Rescue {
    return this.#rescue;
  }

  /** As the next serving process should find them, if this one died now. A store on the wire then gets no answer. */
  describe(): HoldDescription {
    const { error, rider } = this;
    const [last, unansweredTries] = [this.#lastStore, this.#stepsInDoubt];
    return {
      code: error.code,
      reason: error.message,
      // Appends that may have landed must not be added again at a later end.
      isAppended: this.isAppended && unansweredTries === 0,
      rider,
      coauthors: [...this.#coauthors].map(describeAuthor),
      lastStore: last && unansweredTries > 0 ? { ...last, sent: { ...last.sent, unansweredTries } } : last,
    };
  }

  async add(runs: readonly Run[], batch: Batch): Promise<void> {
    // First, so that bytes on disk are never without their rider and their coauthors.
    this.#noteBatch(batch);
    this.onChange();
    this.#setRescue(await this.#rescues.extend(this.#rescue.id, runs));
  }

  /** The file has gone from one version to another by stores of these very bytes. */
  async rebase(from: number, dataVersion: number): Promise<void> {
    if (this.#rescue.dataVersion === from) this.#setRescue(await this.#rescues.amend(this.#rescue.id, { dataVersion }));
  }

  /** Lays them over `target`, which stands for the file from `offset`. */
  overlay(offset: number, target: Buffer): void {
    let position = 0;
    for (const extent of this.#rescue.extents) {
      const from = Math.max(offset, extent.offset);
      const to = Math.min(offset + target.length, extent.offset + extent.length);
      const at = position + from - extent.offset;
      if (from < to) this.#rescues.readInto(this.#rescue, at, target.subarray(from - offset, to - offset));
      position += extent.length;
    }
  }

  /**
   * Stores them all, under the vnode's lock. Rejects with ESTALE if that might undo another client's change.
   * Returns whether they went to another place than the one at which they have been served.
   */
  async store(parts: CacheParts, vnode: Vnode, writes: UnstoredWrites): Promise<boolean> {
    const { principal } = writes.author;
    const { status, isOurs } = await this.#examine(parts, vnode, principal);
    const { dataVersion, length } = status;
    await requireCoauthors(parts, vnode, this.#coauthors);

    const isChanged = dataVersion !== this.#rescue.dataVersion && !isOurs;
    if (isChanged && !this.isAppended) {
      // The change may be older than the writes. The server does not say when it was made.
      throw new AfsError('ESTALE', 'the file has been changed by another client since this one last saw it');
    }
    if (dataVersion !== this.#rescue.dataVersion) {
      const extents = isChanged ? [{ offset: length, length: bytesOfRescue(this.#rescue) }] : this.#rescue.extents;
      this.#setRescue(await this.#rescues.amend(this.#rescue.id, { dataVersion, extents }));
    }

    const { mtime } = writes;
    const onStore = (sent: SentStore, position: number): void => {
      this.#lastStore = { sent, position, lengthBefore: vnode.status!.length };
      this.#stepsInDoubt = vnode.status!.dataVersion - dataVersion + 1;
      this.onChange();
    };
    this.#lastStore = undefined;
    try {
      await storeRescue(parts, this.#rescues, { vnode, principal, rescue: this.#rescue, mtime, onStore });
      const failure = this.rider && (await storeAlone(parts, vnode, principal, this.rider));
      // As in `writing/batch-store.ts`, the bytes must not be lost because a new owner is refused.
      if (failure && !hasCode(failure.error, 'EPERM')) throw failure.error;
    } catch (error) {
      const reached = vnode.status!.dataVersion;
      if (reached !== dataVersion) {
        // The next try starts again from the first byte, which has its place now.
        this.isAppended = false;
        this.#setRescue(await this.#rescues.amend(this.#rescue.id, { dataVersion: reached }));
      }
      this.#stepsInDoubt = 0;
      throw error;
    }
    return isChanged;
  }

  /**
   * Fetches the status, and finds out whether the file is just as our last store would have left it if only the answer
   * was lost. A server keeps the first part of a store that is cut off, so the file may end within those bytes.
   */
  async #examine(parts: CacheParts, vnode: Vnode, principal: Principal) {
    if (!this.#lastStore?.sent.unansweredTries) {
      const reply = await parts.runner.onVolume(vnode.home, principal, fetchStatus(vnode));
      parts.status.accept(vnode, reply.value, reply);
      return { status: reply.value.status, isOurs: false };
    }
    const { sent, position } = this.#lastStore;
    const found = Buffer.alloc(sent.length);
    const reply = await parts.runner.onVolume(vnode.home, principal, fetchData(vnode, sent.offset, found));
    parts.status.accept(vnode, reply.value, reply);
    const { status, count } = reply.value;
    const held = Buffer.alloc(count);
    this.#rescues.readInto(this.#rescue, position, held);
    const hasOurBytes = count > 0 && held.equals(found.subarray(0, count));
    return { status, isOurs: hasOurBytes && mayFollow(status, this.#lastStore, this.#rescue.dataVersion) };
  }

  #noteBatch({ isAppended, coauthors, rider }: Traits): void {
    this.rider = joinRiders(this.rider, rider);
    this.isAppended &&= isAppended;
    for (const coauthor of coauthors) this.#coauthors.add(coauthor);
  }

  #setRescue(rescue: Rescue): void {
    this.#rescue = rescue;
    this.end = rescue.extents.reduce((end, { offset, length }) => Math.max(end, offset + length), 0);
  }
}

/** Whether the store's unanswered tries, and nothing else, could have given a file this status. */
function mayFollow(status: FetchStatus, { sent, lengthBefore }: LastStore, versionBefore: number): boolean {
  const steps = status.dataVersion - versionBefore;
  const longest = Math.max(lengthBefore, sent.offset + sent.length);
  const isLengthRight = status.length >= lengthBefore && status.length <= longest;
  return steps > 0 && steps <= sent.unansweredTries && isLengthRight && status.mtime === sent.mtime;
}
