/** The records of the kernel's inodes and names. `inodes.ts` keeps them up to date, before each reply. */
import type { Vnode } from '../../cache/vnode.js';
import { Shadows } from '../../lasting/shadows.js';
import type { Shelf, Slot } from '../../lasting/state.js';
import { EVERYONE, NOBODY, type Audience } from '../../vfs/audience.js';
import type { Node } from '../../vfs/node.js';
import type { Vfs } from '../../vfs/vfs.js';

export enum InodeField {
  /** Infinity for the root, and for no other. */
  Lookups,
  File,
  PagesGeneration,
  Audience,
  LastParent,
  IsEnteredUnseen,
  /** The kernel may hold something in it that is not meant for all of its audience. */
  IsClosing,
}

const [NOBODYS_ID, EVERYONES_ID] = [0, -1];

export interface InheritedInode {
  readonly slot: Slot;
  readonly node: Node;
  readonly audience: Audience;
}

export class LastingInodes {
  readonly #vfs: Vfs;
  readonly #inodes: Shelf;
  /** A name is the ids of its parent and its inode, and its text. */
  readonly names: Shelf;
  readonly #audiences: Shadows<Audience>;

  constructor(vfs: Vfs) {
    this.#vfs = vfs;
    this.#inodes = vfs.lasting.shelf('inode');
    this.names = vfs.lasting.shelf('name');
    this.#audiences = new Shadows(vfs.lasting.shelf('audience'), (audience) => JSON.stringify(audience));
  }

  add(node: Node, lookups: number): Slot {
    const { vnode } = node;
    const file = node.kind === 'plain' ? this.#vfs.cache.lastingFiles.retain(node.vnode) : this.#idOf(vnode);
    const numbers = [lookups, file, vnode?.generation ?? 0, NOBODYS_ID, 0, 0, 0];
    return this.#inodes.put(numbers, this.#vfs.lastingNodes.describe(node));
  }

  remove(node: Node, slot: Slot): void {
    slot.drop();
    if (node.kind === 'plain') this.#vfs.cache.lastingFiles.release(node.vnode);
  }

  setFile(slot: Slot, vnode: Vnode): void {
    slot.set(InodeField.File, this.#idOf(vnode));
  }

  setAudience(slot: Slot, audience: Audience): void {
    const id = audience === NOBODY ? NOBODYS_ID : audience === EVERYONE ? EVERYONES_ID : this.#audiences.idOf(audience);
    slot.set(InodeField.Audience, id);
  }

  /** Their nodes have no parents yet. */
  takeInherited(): InheritedInode[] {
    const { lastingNodes, cache, root } = this.#vfs;
    const audiences = this.#audiences.takeInherited((text) => JSON.parse(text) as Audience);
    audiences.set(NOBODYS_ID, NOBODY).set(EVERYONES_ID, EVERYONE);
    return this.#inodes.takeInherited().map((slot) => {
      const vnode = cache.lastingFiles.inherited(slot.get(InodeField.File));
      const isRoot = slot.get(InodeField.Lookups) === Infinity;
      if (isRoot) root.vnode = vnode;
      const node = isRoot ? root : lastingNodes.revive(slot.text, vnode);
      return { slot, node, audience: audiences.get(slot.get(InodeField.Audience))! };
    });
  }

  #idOf(vnode: Vnode | undefined): number {
    return vnode ? this.#vfs.cache.lastingFiles.idOf(vnode) : 0;
  }
}
