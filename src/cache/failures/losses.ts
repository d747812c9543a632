/** Which files lack bytes that were written to them, and the rescue that has each user's. See `failed-stores.ts`. */
import type { Principal } from '../../cell/tokens.js';
import { AfsError, messageOf } from '../../protocol/errors.js';
import type { CacheParts } from '../parts.js';
import { SharedLock } from '../shared-lock.js';
import type { Vnode } from '../vnode.js';
import type { Run } from '../writing/dirty-data.js';
import type { Author } from '../writing/unstored-writes.js';
import { Gap, type Extent } from './gap.js';
import { bytesOfRescue, extentsOf, fileOfRescue, type Bytes, type Rescue, type RescueStore } from './rescue-store.js';
import { isRewritten, remnantOf, type Remnant } from './rewrites.js';

/** Past this many files, the one whose loss is oldest is forgotten. Its rescue stays. */
const MOST_FILES = 65_536;

/** What one file lacks of one uid's writes. */
export interface Loss {
  readonly uid: number;
  readonly gap: Gap;
  /** The latest reason. */
  error: AfsError;
  /** Who last wrote. It is not known after a restart. */
  principal?: Principal;
  rescueId?: string;
  /** Where the first of the bytes belong that the disk would not take. No rescue has them. */
  unkeptFrom?: number;
  /** What the file was like when it lost the bytes, or after this client's last change. */
  remnant?: Remnant;
}

export class Losses {
  readonly #parts: CacheParts;
  readonly #rescues: RescueStore;
  /** By `Vnode.key`, so that a loss outlives its vnode. */
  readonly #files = new Map<string, Loss[]>();
  /** Keeps the changes to rescues in the order in which they were decided. */
  readonly #turn = new SharedLock();

  constructor(parts: CacheParts, rescues: RescueStore) {
    this.#parts = parts;
    this.#rescues = rescues;
  }

  /** Takes over what an earlier daemon left. */
  async load(): Promise<void> {
    for (const rescue of await this.#rescues.all()) {
      if (rescue.state !== 'missing' || this.#rescues.isHeld(rescue)) continue;
      const loss = this.#add(fileOfRescue(rescue), rescue.uid, new AfsError(rescue.code, rescue.reason));
      loss.gap.widen(rescue.extents, true);
      loss.rescueId = rescue.id;
      loss.remnant = rescue.remnant;
      this.#parts.status.doubtPinned(fileOfRescue(rescue));
    }
  }

  of(vnode: Vnode): readonly Loss[] {
    return this.#files.get(vnode.key) ?? [];
  }

  find(vnode: Vnode, uid: number): Loss | undefined {
    return this.of(vnode).findLast((loss) => loss.uid === uid);
  }

  /** Counts the bytes as lost at once, and returns when they are in the author's rescue. It never rejects. */
  keep(vnode: Vnode, author: Author, error: AfsError, bytes: Bytes, wasAcknowledged: boolean): Promise<void> {
    const { chunks, log } = this.#parts;
    const loss = this.find(vnode, author.uid) ?? this.#add(vnode.key, author.uid, error);
    const extents = extentsOf(bytes);
    const { dataVersion } = vnode.status!;
    const oldStart = loss.gap.start;
    loss.error = error;
    loss.principal = author.principal;
    loss.gap.widen(extents, wasAcknowledged);
    // The first loss drops the cached contents, so a second one at the same place would find no sample.
    const isKnown = loss.remnant?.dataVersion === dataVersion && loss.gap.start === oldStart;
    const remnant = (loss.remnant = isKnown ? loss.remnant : remnantOf(chunks, vnode, loss.gap));
    const what = `${bytesOfRescue({ extents })} bytes that uid ${author.uid} wrote to ${vnode.key} (${error.message})`;
    const start = (runs: readonly Run[]) => this.#rescues.create({ vnode, author, dataVersion, error }, runs);

    return this.#turn.exclusive(async () => {
      try {
        // A retry would store these beyond the bytes that it lacks.
        const isStranded = !('id' in bytes) && extents[0]!.offset > (loss.unkeptFrom ?? Infinity);
        if (isStranded) throw new Error('the bytes before them were not kept');
        if (!(await this.#join(loss, bytes))) {
          loss.rescueId = ('id' in bytes ? bytes : await start(bytes)).id;
          await this.#dropOverwritten(vnode, author.uid);
        }
        log.warn(`Could not store ${what}. "fs rescue" has them as ${loss.rescueId}.`);
        await this.#rescues
          .amend(loss.rescueId!, { code: error.code, reason: error.message, remnant })
          .catch(() => undefined);
      } catch (failure) {
        loss.unkeptFrom = Math.min(loss.unkeptFrom ?? Infinity, extents[0]!.offset);
        log.error(`Could not store ${what}, nor keep them in ${this.#rescues.folder}: ${messageOf(failure)}`);
      }
    });
  }

  /** The server has taken new bytes of this uid's. It never rejects. */
  async fill(vnode: Vnode, uid: number, extents: readonly Extent[], isAppended: boolean): Promise<void> {
    for (const loss of this.of(vnode).filter((loss) => loss.uid === uid)) {
      loss.gap.fill(extents, isAppended);
      if (loss.gap.isEmpty) await this.#end(vnode, loss, !isAppended);
    }
    await this.noteOwnChange(vnode, isAppended);
  }

  /** The file has been truncated, after which it lacks nothing past `length`. It never rejects. */
  async cutOff(vnode: Vnode, principal: Principal, length: number): Promise<void> {
    for (const loss of this.of(vnode)) {
      loss.gap.fill([{ offset: length, length: Infinity }], false);
      if (loss.gap.isEmpty) await this.#end(vnode, loss, loss.principal === principal);
    }
    await this.noteOwnChange(vnode);
  }

  /** Keeps a change that this client has made from being taken for another's rewrite. It never rejects. */
  async noteOwnChange(vnode: Vnode, isAppend = false): Promise<void> {
    for (const loss of this.of(vnode)) {
      // It leaves the sample as it was.
      if (isAppend && loss.remnant?.wasEmpty === false) continue;
      loss.remnant = remnantOf(this.#parts.chunks, vnode, loss.gap);
      // Keeping the record up to date would cost each store a write to disk.
      if (loss.rescueId) await this.#rescues.amend(loss.rescueId, { remnant: undefined }).catch(() => undefined);
    }
  }

  /** Ends the losses of a file that another client has rewritten. They stay if the principal cannot read it. */
  async noticeRewrite(vnode: Vnode, principal: Principal): Promise<void> {
    if (this.of(vnode).length === 0) return;
    try {
      await this.#parts.status.validate(vnode, principal);
      await vnode.lock.shared(async () => {
        for (const loss of this.of(vnode)) {
          const { uid, error, remnant, rescueId, unkeptFrom } = loss;
          const rescues = unkeptFrom === undefined ? await this.#turn.exclusive(() => this.#rescues.list(uid)) : [];
          const rescue = rescues.find(({ id }) => id === rescueId);
          const hasEnded = await isRewritten(this.#parts, this.#rescues, { vnode, principal, remnant, rescue });
          // Another error means that more bytes have been lost meanwhile.
          if (hasEnded && loss.error === error) await this.#end(vnode, loss, false);
        }
      });
    } catch (error) {
      if (!(error instanceof AfsError)) throw error;
    }
  }

  /** Deletes a rescue, and with it the loss that it stands for. */
  discard(rescue: Rescue): Promise<void> {
    this.#remove(fileOfRescue(rescue), ({ rescueId }) => rescueId === rescue.id);
    return this.#turn.exclusive(() => this.#rescues.discard(rescue));
  }

  /** Deletes a rescue that has been stored. Its loss goes too, unless some bytes never got into it. */
  retried(vnode: Vnode, rescue: Rescue): Promise<void> {
    const loss = this.of(vnode).find(({ rescueId }) => rescueId === rescue.id);
    loss?.gap.fill(rescue.extents, false);
    if (loss?.unkeptFrom !== undefined && !loss.gap.isEmpty) loss.rescueId = undefined;
    return this.discard(rescue);
  }

  /** The rescue stays. If its own author has overwritten those parts, their next rescue of the file replaces it. */
  async #end(vnode: Vnode, loss: Loss, isByAuthor: boolean): Promise<void> {
    this.#remove(vnode.key, (other) => other === loss);
    await this.#turn.exclusive(async () => {
      const state = isByAuthor ? 'overwritten' : undefined;
      // A limit may have dropped the rescue.
      if (loss.rescueId) await this.#rescues.amend(loss.rescueId, { state }).catch(() => undefined);
    });
  }

  /** Returns whether the loss had a rescue that could take the bytes too. It cannot if it is gone, damaged or full. */
  async #join({ rescueId }: Loss, bytes: Bytes): Promise<boolean> {
    if (rescueId === undefined || !(await this.#rescues.extend(rescueId, bytes).catch(() => undefined))) return false;
    if ('id' in bytes) await this.#rescues.discard(bytes);
    return true;
  }

  async #dropOverwritten(vnode: Vnode, uid: number): Promise<void> {
    for (const rescue of await this.#rescues.list(uid)) {
      if (rescue.state === 'overwritten' && fileOfRescue(rescue) === vnode.key) await this.#rescues.discard(rescue);
    }
  }

  #add(key: string, uid: number, error: AfsError): Loss {
    const loss: Loss = { uid, error, gap: new Gap() };
    this.#files.set(key, [...(this.#files.get(key) ?? []), loss]);
    if (this.#files.size > MOST_FILES) this.#files.delete(this.#files.keys().next().value!);
    return loss;
  }

  #remove(key: string, isMeant: (loss: Loss) => boolean): void {
    const left = this.#files.get(key)?.filter((loss) => !isMeant(loss)) ?? [];
    if (left.length > 0) this.#files.set(key, left);
    else this.#files.delete(key);
  }
}
