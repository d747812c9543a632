import { EventEmitter } from 'node:events';
import { LRUCache } from 'lru-cache';
import type { Volume } from '../cell/volume.js';
import { WeakValues } from '../cell/weak-values.js';
import { sameVnode, type VnodeId } from '../protocol/status.js';
import { Vnode } from './vnode.js';

type VolumeTable = WeakValues<number | string, Vnode>;

/** Below this, a vnode's number and a uniquifier of 32 bits fit one number, which is quicker to look up than a text. */
const SMALL_VNODES = 2 ** 21;

const placeOf = ({ vnode, unique }: VnodeId): number | string =>
  vnode < SMALL_VNODES ? unique * SMALL_VNODES + vnode : `${vnode}.${unique}`;

/** One vnode for each fid. It keeps those that were used last, and knows any other for as long as something keeps it. */
export abstract class VnodeTable<Events extends Record<keyof Events, unknown[]>> extends EventEmitter<Events> {
  /** By the prefix of their keys. A vnode keeps its volume, and the volume its table. */
  readonly #tables = new WeakValues<string, VolumeTable>();
  readonly #byVolume = new WeakMap<Volume, VolumeTable>();
  readonly #recent: LRUCache<Vnode, true>;

  constructor(limit: number) {
    super();
    this.#recent = new LRUCache({ max: limit, dispose: (_, vnode) => this.onEvicted(vnode) });
  }

  get size(): number {
    return this.#recent.size;
  }

  get limit(): number {
    return this.#recent.max;
  }

  *all(): Generator<Vnode> {
    for (const table of this.#tables.values()) yield* table.values();
  }

  /** The vnodes that count against the limit. */
  recent(): Iterable<Vnode> {
    return this.#recent.keys();
  }

  isRecent(vnode: Vnode): boolean {
    return this.#recent.has(vnode);
  }

  /** Ends the vnode's stay in the cache, as its turn for eviction would. */
  evict(vnode: Vnode): void {
    this.#recent.delete(vnode);
  }

  vnode(volume: Volume, id: VnodeId): Vnode {
    return this.#tableOf(volume).obtain(placeOf(id), () => new Vnode(volume, id, Vnode.keyOf(volume, id)));
  }

  peek(volume: Volume, id: VnodeId): Vnode | undefined {
    return this.#tableOf(volume).get(placeOf(id));
  }

  /** The directory whose ACL applies, by the vnode's last status. */
  directoryOf(vnode: Vnode): Vnode {
    const { parent } = vnode.status!;
    if (!vnode.directory || !sameVnode(vnode.directory, parent)) vnode.directory = this.vnode(vnode.home, parent);
    return vnode.directory;
  }

  protected touch(vnode: Vnode): void {
    if (!this.#recent.get(vnode)) this.#recent.set(vnode, true);
  }

  protected abstract onEvicted(vnode: Vnode): void;

  #tableOf(volume: Volume): VolumeTable {
    let table = this.#byVolume.get(volume);
    if (!table) {
      table = this.#tables.obtain(Vnode.keyPrefixOf(volume), () => new WeakValues());
      this.#byVolume.set(volume, table);
    }
    return table;
  }
}
