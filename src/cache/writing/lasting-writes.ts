/**
 * Keeps unstored writes in the lasting state, so that the next serving process can store them. The bytes are not copied
 * there: that is where they are written in the first place.
 *
 *   batch    the file, its time and three flags; the author, coauthors and rider as JSON
 *   block    its batch and its offset in the file, and the first range that was written in it; the bytes
 *   written  its block, and one more range
 */
import type { LastingState, Shelf, Slot } from '../../lasting/state.js';
import type { LastingFiles } from '../lasting-files.js';
import type { Vnode } from '../vnode.js';
import { BLOCK_BYTES, type BlockMemory } from './dirty-data.js';
import { Batch, joinRiders, type Author, type BatchRecord, type Rider } from './unstored-writes.js';

export type AuthorDescription = Pick<Author, 'principal' | 'uid' | 'isCreator'> & { path: string };

export function describeAuthor(author: Author): AuthorDescription {
  return { principal: author.principal, uid: author.uid, isCreator: author.isCreator, path: author.path() };
}

export const reviveAuthor = ({ path, ...user }: AuthorDescription): Author => ({ ...user, path: () => path });

interface Details {
  author: AuthorDescription;
  coauthors: AuthorDescription[];
  rider?: Rider;
}

enum BatchField {
  File,
  Mtime,
  IsAppended,
  HasAppend,
  IsAcknowledged,
}

/** Where the range is, in a block's record and in a `written` one. */
const [START, END] = [1, 2];
const BLOCK_OFFSET = 3;

class SharedBlock implements BlockMemory {
  readonly bytes: Buffer;
  readonly #ranges: Shelf;
  readonly #slots: Slot[];

  constructor(slot: Slot, ranges: Shelf) {
    this.bytes = slot.bytes;
    this.#ranges = ranges;
    this.#slots = [slot];
  }

  noteWritten(start: number, end: number): void {
    const last = this.#slots.at(-1)!;
    if (start >= last.get(START) && start <= last.get(END)) last.set(END, Math.max(end, last.get(END)));
    else this.#slots.push(this.#ranges.put([this.#slots[0]!.id, start, end]));
  }

  release(): void {
    for (const slot of this.#slots) slot.drop();
  }
}

/** What one file lacks: all of its batches, laid over each other in this process's own memory. */
export interface InheritedWrites {
  readonly author: Author;
  readonly batch: Batch;
  /** For when the bytes have been recorded afresh. */
  readonly slots: Slot[];
}

export class LastingWrites {
  readonly #files: LastingFiles;
  readonly #batches: Shelf;
  readonly #blocks: Shelf;
  readonly #ranges: Shelf;

  constructor(files: LastingFiles, lasting: LastingState) {
    this.#files = files;
    this.#batches = lasting.shelf('batch');
    this.#blocks = lasting.shelf('block');
    this.#ranges = lasting.shelf('written');
  }

  /** For a batch that is about to get its first bytes. */
  record(vnode: Vnode, writer: Author): BatchRecord {
    const author = describeAuthor(writer);
    const details: Details = { author, coauthors: [] };
    const slot = this.#batches.put([this.#files.retain(vnode), 0, 1, 0, 0], JSON.stringify(details));
    return {
      takeBlock: (offset, start) =>
        new SharedBlock(this.#blocks.put([slot.id, start, start, offset], BLOCK_BYTES), this.#ranges),
      update({ mtime, isAppended, hasAppend, isAcknowledged, rider, coauthors }) {
        slot.set(BatchField.Mtime, mtime);
        slot.set(BatchField.IsAppended, Number(isAppended));
        slot.set(BatchField.HasAppend, Number(hasAppend));
        slot.set(BatchField.IsAcknowledged, Number(isAcknowledged));
        if (rider === details.rider && coauthors.size === details.coauthors.length) return;
        details.rider = rider;
        details.coauthors = [...coauthors].map(describeAuthor);
        slot.replace(slot.numbers, JSON.stringify(details));
      },
      drop: () => {
        slot.drop();
        this.#files.release(vnode);
      },
    };
  }

  takeInherited(): Map<Vnode, InheritedWrites> {
    const [blocks, ranges] = [byOwner(this.#blocks), byOwner(this.#ranges)];
    const files = new Map<Vnode, InheritedWrites>();
    for (const slot of this.#batches.takeInherited()) {
      const vnode = this.#files.inherited(slot.get(BatchField.File))!;
      const { author, coauthors, rider } = JSON.parse(slot.text) as Details;
      const file = files.get(vnode) ?? { author: reviveAuthor(author), batch: new Batch(), slots: [] };
      files.set(vnode, file);
      const { batch, slots } = file;
      batch.mtime = slot.get(BatchField.Mtime) || batch.mtime || Math.floor(Date.now() / 1000);
      batch.isAppended &&= slot.get(BatchField.IsAppended) === 1;
      batch.hasAppend ||= slot.get(BatchField.HasAppend) === 1;
      batch.isAcknowledged ||= slot.get(BatchField.IsAcknowledged) === 1;
      batch.rider = joinRiders(batch.rider, rider);
      for (const coauthor of coauthors) batch.coauthors.add(reviveAuthor(coauthor));
      slots.push(slot);
      for (const block of take(blocks, slot.id)) {
        for (const range of [block, ...take(ranges, block.id)]) {
          batch.write(
            block.get(BLOCK_OFFSET) + range.get(START),
            block.bytes.subarray(range.get(START), range.get(END)),
          );
          slots.push(range);
        }
      }
    }
    // The last process was killed while it let go of these.
    for (const slot of [...blocks.values(), ...ranges.values()].flat()) slot.drop();
    return files;
  }
}

/** The inherited records, by their first number. */
function byOwner(shelf: Shelf): Map<number, Slot[]> {
  const groups = new Map<number, Slot[]>();
  for (const slot of shelf.takeInherited()) {
    const group = groups.get(slot.get(0));
    if (group) group.push(slot);
    else groups.set(slot.get(0), [slot]);
  }
  return groups;
}

function take(groups: Map<number, Slot[]>, owner: number): Slot[] {
  const group = groups.get(owner) ?? [];
  groups.delete(owner);
  return group;
}
