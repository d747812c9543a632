import { EventEmitter } from 'node:events';
import { LRUCache } from 'lru-cache';
import type { Volume } from '../cell/volume.js';
import { WeakValues } from '../cell/weak-values.js';
import { sameVnode, type VnodeId } from '../protocol/status.js';
import { Vnode } from './vnode.js';

/** One vnode for each fid. It keeps those that were used last, and knows any other for as long as something keeps it. */
export abstract class VnodeTable<Events extends Record<keyof Events, unknown[]>> extends EventEmitter<Events> {
  readonly #vnodes = new WeakValues<string, Vnode>();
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

  all(): Iterable<Vnode> {
    return this.#vnodes.values();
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
    const key = Vnode.keyOf(volume, id);
    return this.#vnodes.obtain(key, () => new Vnode(volume, id, key));
  }

  peek(volume: Volume, id: VnodeId): Vnode | undefined {
    return this.#vnodes.get(Vnode.keyOf(volume, id));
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
}
