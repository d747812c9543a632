import type { Vnode } from '../cache/vnode.js';
import { AfsError } from '../protocol/errors.js';
import { isDirectoryId } from '../protocol/status.js';
import type { Node } from '../vfs/node.js';
import type { Request } from './request.js';

const ROOT_ID = 1;

/** A node that the kernel knows, and what it has been allowed to keep of it. */
export class Inode {
  /** How often it has been handed to the kernel, less what the kernel has forgotten. */
  lookups = 0;
  /** The place where the kernel last had it. */
  parent: Inode | undefined;
  name = '';
  /** The vnode whose invalidations reach this inode. */
  watched: Vnode | undefined;
  /** Until when the kernel may use that name without asking, or 0. */
  namedUntil = 0;
  /** That was cut short and the kernel has not asked since, so a request for this inode may come by a stale name. */
  isNameRevoked = false;

  /** Directories: the names in it that the kernel may keep, and when it was last given one. */
  leased: Map<string, Inode> | undefined;
  lastLeaseAt = 0;
  subdirectories: Map<string, Inode> | undefined;
  /** Directories: the change that the kernel is making, and so knows about. */
  changing: { request: Request; names: readonly string[] } | undefined;

  /** Whether the kernel may hold attributes, and pages, that it was given after it was last told to drop them. */
  hasAttributes = false;
  hasPages = false;
  /** How often it has been described to the kernel. */
  descriptions = 0;
  readonly createdAt = Date.now();

  /** Files: the size that the kernel was last told, and the oldest generation that its pages can be from. */
  size = 0;
  pagesGeneration: number;
  openCount = 0;

  constructor(
    readonly id: number,
    public node: Node,
  ) {
    this.pagesGeneration = node.vnode?.generation ?? 0;
  }

  get isDirectory(): boolean {
    const { node } = this;
    return node.kind === 'plain' ? isDirectoryId(node.vnode) : node.kind !== 'hidden' && node.kind !== 'alias';
  }

  moveTo(parent: Inode | undefined, name: string): void {
    if (parent === this.parent && name === this.name) return;
    if (this.parent?.subdirectories?.get(this.name) === this) this.parent.subdirectories.delete(this.name);
    this.parent = parent;
    this.name = name;
    if (parent && this.isDirectory) (parent.subdirectories ??= new Map()).set(name, this);
  }
}

/** The inodes that the kernel holds. An id is never used twice. */
export class Inodes {
  readonly #byId = new Map<number, Inode>();
  readonly #byKey = new Map<string, Inode>();
  readonly #byVnode = new Map<Vnode, Inode[]>();
  #lastId = ROOT_ID - 1;

  constructor(root: Node) {
    this.obtain(root).lookups = Infinity;
  }

  all(): Iterable<Inode> {
    return this.#byId.values();
  }

  has(inode: Inode): boolean {
    return this.#byId.has(inode.id);
  }

  get(id: number): Inode {
    const inode = this.#byId.get(id);
    if (!inode) throw new AfsError('ESTALE', `the kernel asked about an unknown inode, ${id}`);
    return inode;
  }

  watching(vnode: Vnode): readonly Inode[] {
    return this.#byVnode.get(vnode) ?? [];
  }

  find(node: Node): Inode | undefined {
    return this.#byKey.get(node.key);
  }

  /** The next look-up of its node gets a new inode. This one goes on serving those who have it. */
  retire(inode: Inode): void {
    if (this.find(inode.node) === inode) this.#byKey.delete(inode.node.key);
  }

  /** Counts one more look-up of the node. */
  obtain(node: Node): Inode {
    let inode = this.find(node);
    if (!inode) {
      inode = new Inode(++this.#lastId, node);
      this.#byId.set(inode.id, inode);
      this.#byKey.set(node.key, inode);
    }
    inode.node = node;
    inode.lookups++;
    return inode;
  }

  forget(id: number, lookups: number): void {
    const inode = this.#byId.get(id);
    if (!inode || (inode.lookups -= lookups) > 0) return;
    this.#byId.delete(id);
    this.retire(inode);
    if (inode.parent?.leased?.get(inode.name) === inode) inode.parent.leased.delete(inode.name);
    inode.moveTo(undefined, '');
    this.watch(inode, undefined);
  }

  watch(inode: Inode, vnode: Vnode | undefined): void {
    if (inode.watched) {
      const others = this.watching(inode.watched).filter((other) => other !== inode);
      if (others.length > 0) this.#byVnode.set(inode.watched, others);
      else this.#byVnode.delete(inode.watched);
    }
    inode.watched = vnode;
    if (vnode) this.#byVnode.set(vnode, [...this.watching(vnode), inode]);
  }
}
