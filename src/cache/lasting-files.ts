/**
 * Records of the files that other lasting records name. Each has the last status heard, which the next serving process
 * treats as it does any whose callback has ended: it is enough to go on reading what is cached, and to tell a change.
 */
import type { Location, Volume } from '../cell/volume.js';
import type { VolumeDescription, Volumes } from '../cell/volumes.js';
import { lastingAsLongAs } from '../lasting/shadows.js';
import type { LastingState, Shelf, Slot } from '../lasting/state.js';
import type { FetchStatus, FileType } from '../protocol/status.js';
import type { StatusCache } from './status-cache.js';
import type { Vnode } from './vnode.js';

const TYPES: readonly FileType[] = ['file', 'directory', 'symlink'];
const NOT_SET = -1;
/** `Vnode.recordUsers` for a record that goes when its vnode is collected. */
const FOR_LIFE = -1;

type Numbers<Length, Some extends number[] = []> = Some['length'] extends Length
  ? Some
  : Numbers<Length, [...Some, number]>;

function numbersOf(vnode: Vnode, volumeId: number): number[] {
  const { status, vnode: number, unique, generation, isUnsynced, storeBehindBytes = NOT_SET } = vnode;
  if (!status) return [volumeId, number, unique, generation, +isUnsynced, storeBehindBytes];
  const { type, links, length, dataVersion, owner, group, mode, parent, mtime } = status;
  // prettier-ignore
  return [
    volumeId, number, unique, generation, +isUnsynced, storeBehindBytes,
    TYPES.indexOf(type), links, length, dataVersion, owner, group, mode, parent.vnode, parent.unique, mtime,
  ];
}

/** It gives no right: those are only ever read from a fresh status. */
function statusOf(numbers: Numbers<10>): FetchStatus {
  const [type, links, length, dataVersion, owner, group, mode, vnode, unique, mtime] = numbers;
  const unknown = { callerAccess: 0, anonymousAccess: 0, lockCount: 0 };
  return {
    type: TYPES[type]!,
    links,
    length,
    dataVersion,
    owner,
    group,
    mode,
    parent: { vnode, unique },
    mtime,
    ...unknown,
  };
}

export class LastingFiles {
  readonly #status: StatusCache;
  readonly #vnodeShelf: Shelf;
  readonly #volumeShelf: Shelf;
  readonly #volumes = new WeakMap<Volume, { slot: Slot; created: number; location: Location }>();
  readonly #inherited = new Map<number, Vnode>();

  constructor(status: StatusCache, lasting: LastingState) {
    this.#status = status;
    this.#vnodeShelf = lasting.shelf('vnode');
    this.#volumeShelf = lasting.shelf('volume');
    status.onChange = (vnode) => this.update(vnode);
    status.onUnsettled = (volume) => this.#volumes.get(volume)?.slot.set(0, volume.unsettledUntil);
  }

  /** The number by which a record names the file. That record's owner must hold the vnode. */
  idOf(vnode: Vnode): number {
    const record = this.#recordOf(vnode);
    if (vnode.recordUsers !== FOR_LIFE) lastingAsLongAs(vnode, record);
    vnode.recordUsers = FOR_LIFE;
    return record.id;
  }

  /** As `idOf`, for an owner that will call `release`. That spares the garbage collector a finalizer for each file. */
  retain(vnode: Vnode): number {
    if (vnode.recordUsers !== FOR_LIFE) vnode.recordUsers++;
    return this.#recordOf(vnode).id;
  }

  /** The record that named the file must have been dropped. */
  release(vnode: Vnode): void {
    if (vnode.recordUsers === FOR_LIFE || --vnode.recordUsers > 0) return;
    vnode.record!.drop();
    vnode.record = undefined;
  }

  update(vnode: Vnode): void {
    vnode.record?.replace(numbersOf(vnode, this.#idOfVolume(vnode.home)));
  }

  /** Makes the last process's vnodes again, and holds them until `endTakeOver`. It asks no server. */
  takeOver(volumes: Volumes): void {
    const homes = new Map<number, Volume>();
    // Newest first: an older record of the same thing is of an object that had been collected.
    for (const slot of this.#volumeShelf.takeInherited().reverse()) {
      const volume = volumes.revive(JSON.parse(slot.text) as VolumeDescription);
      volume.unsettledUntil = Math.max(volume.unsettledUntil, slot.get(0));
      homes.set(slot.id, volume);
      lastingAsLongAs(volume, slot);
      if (!this.#volumes.has(volume))
        this.#volumes.set(volume, { slot, created: volume.created, location: volume.location });
    }
    for (const slot of this.#vnodeShelf.takeInherited().reverse()) {
      const [volumeId, number, unique, generation, isUnsynced, storeBehindBytes, ...status] =
        slot.numbers as Numbers<16>;
      const home = homes.get(volumeId);
      const vnode = home && this.#status.vnode(home, { vnode: number, unique });
      if (!vnode || vnode.record) {
        slot.drop();
        continue;
      }
      if (status.length > 0) this.#status.revive(vnode, statusOf(status));
      vnode.generation = generation;
      vnode.isUnsynced = isUnsynced === 1;
      vnode.storeBehindBytes = storeBehindBytes === NOT_SET ? undefined : storeBehindBytes;
      vnode.record = slot;
      this.#inherited.set(this.idOf(vnode), vnode);
    }
  }

  /** The file that a record of the last process's names. */
  inherited(id: number): Vnode | undefined {
    return this.#inherited.get(id);
  }

  endTakeOver(): void {
    this.#inherited.clear();
  }

  #recordOf(vnode: Vnode): Slot {
    return (vnode.record ??= this.#vnodeShelf.put(numbersOf(vnode, this.#idOfVolume(vnode.home))));
  }

  #idOfVolume(volume: Volume): number {
    const { cell, id, type, created, location } = volume;
    const known = this.#volumes.get(volume);
    if (known?.created === created && known.location === location) return known.slot.id;
    const { servers, ...rest } = location;
    const addresses = servers.map(({ address }) => address);
    const text = JSON.stringify({ cell: cell.name, id, type, created, addresses, ...rest } satisfies VolumeDescription);
    known?.slot.replace([volume.unsettledUntil], text);
    const slot = known?.slot ?? lastingAsLongAs(volume, this.#volumeShelf.put([volume.unsettledUntil], text));
    this.#volumes.set(volume, { slot, created, location });
    return slot.id;
  }
}
