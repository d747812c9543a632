/**
 * What the kernel is allowed to keep, and taking it back.
 *
 * Names and attributes are lent for as long as `Leases` says, worked out at the moment of each reply. Pages are kept
 * from one `open` to the next while the file's generation stays the same. When a vnode is invalidated its attributes
 * are dropped at once, and its names and pages by another thread. `open` does not rely on that having happened.
 *
 * Any notice about an inode makes the kernel ignore the size in every reply that it overlaps, and a read then ends in the
 * wrong place. So no notice is sent for what the kernel cannot have, and a new size is first given with no lease.
 */
import type { Reason } from '../cache/status-cache.js';
import type { Vnode } from '../cache/vnode.js';
import { EntryField, NoticeKind, type FuseBinding } from '../native/fuse.js';
import { attributesOf, type Attributes } from '../vfs/attributes.js';
import type { Node } from '../vfs/node.js';
import type { Vfs } from '../vfs/vfs.js';
import type { Inode, Inodes } from './inodes.js';
import type { Notice, Notifier } from './notifier.js';
import type { Request } from './request.js';

/** A process may act on our reply only after the notice that withdraws it, so a young lease is withdrawn twice. */
const YOUNG_LEASE_MS = 500;
const SECOND_NOTICE_MS = 100;
const EVICTION_DELAY_MS = 50;
/** The attributes of more files than this are dropped by another thread. */
const MOST_DROPPED_AT_ONCE = 64;

export class KernelCache {
  /** Without this, taking back a directory's name would break `getcwd` for the processes in it, so none is lent. */
  canExpireNames = false;
  readonly #fuse: FuseBinding;
  readonly #entry: Float64Array;
  readonly #vfs: Vfs;
  readonly #inodes: Inodes;
  readonly #notifier: Notifier;
  #evicted: Inode[] = [];

  constructor(fuse: FuseBinding, entry: Float64Array, vfs: Vfs, inodes: Inodes, notifier: Notifier) {
    this.#fuse = fuse;
    this.#entry = entry;
    this.#vfs = vfs;
    this.#inodes = inodes;
    this.#notifier = notifier;
    vfs.cache.status.on('invalidated', (vnode, reason) => this.#onInvalidated(vnode, reason));
    vfs.cache.status.on('evicted', (vnode) => this.#onEvicted(vnode));
    vfs.cache.editor.on('edited', (dir, name) => this.#onEdited(dir, name));
    vfs.on('meaningChanged', () => {
      for (const inode of inodes.all()) this.#revoke(inode);
    });
  }

  /** Counts a look-up of `node` in `parent`, and describes it for the reply that must follow at once. */
  lendEntry(parent: Inode, node: Node, withAttributes = true): Inode {
    const inode = this.#inodes.obtain(node);
    this.#watch(parent);
    inode.moveTo(parent, node.name);
    inode.isNameRevoked = false;
    inode.namedUntil = this.canExpireNames || !inode.isDirectory ? this.#vfs.leases.nameUntil(node) : 0;
    if (inode.namedUntil > 0) {
      (parent.leased ??= new Map()).set(node.name, inode);
      parent.lastLeaseAt = Date.now();
    }
    this.lendAttributes(inode, withAttributes);
    return inode;
  }

  /** The file whose name and attributes the kernel already has, so that it need not be lent again. */
  heldFile(parent: Inode, name: string): Vnode | undefined {
    const inode = parent.leased?.get(name);
    return inode?.hasAttributes && !inode.isDirectory ? inode.node.vnode : undefined;
  }

  /** Answers with an entry, unless the caller has stopped waiting. */
  replyEntry(request: Request, parent: Inode, node: Node, withAttributes = true): void {
    const { id } = this.lendEntry(parent, node, withAttributes);
    if (!request.answer((fuse, token) => fuse.replyEntry(token))) this.#inodes.forget(id, 1);
  }

  /** Describes an inode for the reply that must follow at once. */
  lendAttributes(inode: Inode, withLease = true): void {
    this.#watch(inode);
    const attributes = attributesOf(inode.node);
    const isResized = inode.descriptions++ > 0 && !inode.isDirectory && inode.size !== attributes.size;
    inode.size = attributes.size;
    const until = withLease && !isResized ? this.#vfs.leases.attributesUntil(inode.node, inode.namedUntil) : 0;
    inode.hasAttributes ||= until > 0;
    this.describe(inode.id, attributes, inode.namedUntil, until);
  }

  describe(id: number, attributes: Attributes, namedUntil = 0, attributesUntil = 0): void {
    const entry = this.#entry;
    const now = Date.now();
    entry[EntryField.NodeId] = id;
    entry[EntryField.NameSeconds] = Math.max(0, namedUntil - now) / 1000;
    entry[EntryField.AttributeSeconds] = Math.max(0, attributesUntil - now) / 1000;
    entry[EntryField.InodeHigh] = attributes.inodeHigh;
    entry[EntryField.InodeLow] = attributes.inodeLow;
    entry[EntryField.Mode] = attributes.mode;
    entry[EntryField.Links] = attributes.links;
    entry[EntryField.Owner] = attributes.uid;
    entry[EntryField.Group] = attributes.gid;
    entry[EntryField.Size] = attributes.size;
    entry[EntryField.Mtime] = attributes.mtime;
  }

  /** The kernel has removed a name itself. */
  noteRemoved(parent: Inode, name: string): void {
    parent.leased?.delete(name);
    parent.subdirectories?.get(name)?.moveTo(undefined, '');
  }

  /** The kernel has moved a name itself, and with it a lease that its new directory may not allow. */
  noteMoved(parent: Inode, name: string, newParent: Inode, newName: string): void {
    const leased = parent.leased?.get(name);
    const moved = leased ?? parent.subdirectories?.get(name);
    this.noteRemoved(newParent, newName);
    parent.leased?.delete(name);
    moved?.moveTo(newParent, newName);
    if (!leased) return;
    this.#watch(newParent);
    (newParent.leased ??= new Map()).set(newName, leased);
    if (newParent !== parent) this.#revokeNames(newParent, [newName]);
  }

  /** Returns when the kernel has no pages left that are older than the file's present generation. */
  async dropPages(inode: Inode): Promise<void> {
    const generation = inode.node.vnode?.generation ?? 0;
    inode.hasPages = false;
    await this.#notifier.sendUrgently(inode.id, [[inode.id, NoticeKind.DropPages]]);
    inode.pagesGeneration = Math.max(inode.pagesGeneration, generation);
  }

  /** A mount point's vnode appears when it is entered, and changes when its volume's name changes meaning. */
  #watch(inode: Inode): void {
    if (inode.watched === inode.node.vnode) return;
    if (inode.watched) this.#revoke(inode);
    this.#inodes.watch(inode, inode.node.vnode);
  }

  #onInvalidated(vnode: Vnode, reason: Reason): void {
    for (const inode of this.#inodes.watching(vnode)) {
      this.#revoke(inode);
      // The break has usually come first, and this is only the look-up, `stat` or read that follows it.
      const isRepeat = reason === 'contents changed' && !inode.hasPages;
      if (inode.openCount > 0 && reason !== 'relinked' && !isRepeat) void this.dropPages(inode);
    }
  }

  #onEdited(dir: Vnode, name: string): void {
    for (const inode of this.#inodes.watching(dir)) {
      const { changing } = inode;
      if (changing && !changing.request.isAnswered && changing.names.includes(name)) continue;
      this.#dropAttributes(inode);
      this.#revokeNames(inode, [name]);
    }
  }

  #revoke(inode: Inode): void {
    this.#dropAttributes(inode);
    if (inode.leased) this.#revokeNames(inode, [...inode.leased.keys()]);
  }

  #dropAttributes(inode: Inode): void {
    if (!inode.hasAttributes) return;
    inode.hasAttributes = false;
    this.#fuse.dropAttributes(inode.id);
    this.#repeatIfNew([inode]);
  }

  /** The kernel may not yet have made an inode that we have just told it of, and then a notice is lost. */
  #repeatIfNew(inodes: readonly Inode[]): void {
    const isNew = ({ descriptions }: Inode): boolean => descriptions === 1;
    const young = inodes.filter((inode) => isNew(inode) && Date.now() - inode.createdAt < YOUNG_LEASE_MS);
    if (young.length === 0) return;
    setTimeout(() => young.filter(isNew).forEach(({ id }) => this.#fuse.dropAttributes(id)), SECOND_NOTICE_MS).unref();
  }

  #revokeNames(parent: Inode, names: readonly string[]): void {
    const files: Inode[] = [];
    const entries: Notice[] = [];
    for (const name of names) {
      const child = parent.leased?.get(name);
      if (!child) continue;
      parent.leased!.delete(name);
      child.namedUntil = 0;
      child.isNameRevoked = true;
      if (!child.isDirectory && child.hasAttributes) files.push(child);
      entries.push([parent.id, this.canExpireNames ? NoticeKind.ExpireName : NoticeKind.DropName, name]);
    }
    if (entries.length === 0) return;
    for (const file of files.splice(0, MOST_DROPPED_AT_ONCE)) this.#dropAttributes(file);
    this.#repeatIfNew(files);
    // Attributes first, since they never wait.
    const attributes = files.map(({ id }): Notice => [id, NoticeKind.DropAttributes]);
    void this.#notifier.sendUrgently(parent.id, attributes.concat(entries));
    if (Date.now() - parent.lastLeaseAt < YOUNG_LEASE_MS) {
      setTimeout(() => void this.#notifier.send(parent.id, entries), SECOND_NOTICE_MS).unref();
    }
  }

  /** With memory to spare the kernel forgets nothing, and we would have to remember every file that it has seen. */
  #onEvicted(vnode: Vnode): void {
    const inodes = this.#inodes.watching(vnode).filter((inode) => !inode.isDirectory);
    if (inodes.length === 0) return;
    if (this.#evicted.length === 0) setTimeout(() => this.#dropEvicted(), EVICTION_DELAY_MS).unref();
    this.#evicted.push(...inodes);
  }

  #dropEvicted(): void {
    for (const { parent, name, openCount } of this.#evicted) {
      // An open file would show as deleted, and the name may by now be a directory's.
      if (!parent || openCount > 0 || parent.subdirectories?.has(name)) continue;
      void this.#notifier.send(parent.id, [[parent.id, NoticeKind.DropName, name]]);
    }
    this.#evicted = [];
  }
}
