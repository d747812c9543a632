/**
 * Lends names and attributes to the kernel, and takes them back with the listings and pages that go with them.
 * `Leases` says how long each may last, and docs/kernel.md explains the whole.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Reason } from '../../cache/reasons.js';
import type { Vnode } from '../../cache/vnode.js';
import { nextMoment } from '../../cell/moment.js';
import { EntryField, NoticeKind, type FuseBinding } from '../../native/fuse.js';
import type { Attributes } from '../../vfs/attributes.js';
import type { Node } from '../../vfs/node.js';
import type { Vfs } from '../../vfs/vfs.js';
import type { Capabilities } from '../capabilities.js';
import type { Request } from '../request.js';
import { Gates } from './gates.js';
import type { Inode, InodeRecord, Name } from './inode.js';
import type { Inodes } from './inodes.js';
import { ListingLoans } from './listing-loans.js';
import { after } from './loan.js';
import type { Notice, Notifier } from './notifier.js';
import { PageLoans } from './page-loans.js';

/** A process may act on our reply only after the notice that withdraws it, so a young lease is withdrawn twice. */
const YOUNG_LEASE_MS = 500;
const SECOND_NOTICE_MS = 100;
/** The attributes of more files than this are dropped by another thread. */
const MOST_DROPPED_AT_ONCE = 64;
const SWEEP_MS = 1000;
export const NO_FILE: Attributes = { inodeHigh: 0, inodeLow: 0, mode: 0, links: 0, uid: 0, gid: 0, size: 0, mtime: 0 };

/** How much of an entry the kernel may keep, where `Leases` allows it. */
export type Terms = 'name and attributes' | 'name' | 'nothing';

export class Loans {
  readonly gates: Gates;
  readonly listings: ListingLoans;
  readonly pages: PageLoans;
  readonly #fuse: FuseBinding;
  /** Where the binding finds the description of a file, for the reply that must follow at once. */
  readonly #entry: Float64Array;
  readonly #vfs: Vfs;
  readonly #inodes: Inodes;
  readonly #notifier: Notifier;
  readonly #kernel: Capabilities;
  /** By directory: the change that the kernel is making, and so knows about. */
  readonly #changes = new Map<Inode, { request: Request; names: readonly string[]; made: [Inode, string][] }>();

  constructor(
    fuse: FuseBinding,
    entry: Float64Array,
    vfs: Vfs,
    inodes: Inodes,
    notifier: Notifier,
    kernel: Capabilities,
  ) {
    this.#fuse = fuse;
    this.#entry = entry;
    this.#vfs = vfs;
    this.#inodes = inodes;
    this.#notifier = notifier;
    this.#kernel = kernel;
    this.gates = new Gates(inodes, (dir) => this.#recallIn(dir));
    this.listings = new ListingLoans(notifier);
    this.pages = new PageLoans(inodes, notifier, vfs.cache.rechecks);
    vfs.cache.status.on('invalidated', (vnode, reason) => this.#onInvalidated(vnode, reason));
    vfs.cache.editor.on('edited', (dir, name) => this.#onEdited(dir, name));
    vfs.locals.on('edited', (dir, name) => this.#onEdited(dir, name));
    vfs.on('meaningChanged', () => {
      for (const inode of inodes.all()) this.#recallWithChildren(inode);
    });
    vfs.tokens.on('changed', (changed) => {
      for (const inode of inodes.all())
        if (inode.audience.some(({ principal }) => principal === changed)) this.#recallIn(inode);
    });
    vfs.owners.on('changed', (ids) => {
      for (const inode of inodes.all())
        if (ids.some((id) => id === inode.watched?.status?.owner)) this.recallAttributes(inode);
    });
    setInterval(() => void inodes.absent.dropTaken(() => notifier.whenSent()), SWEEP_MS).unref();
  }

  /** Takes back all that the last serving process may have lent, since its callbacks are not ours. */
  recallInherited(): void {
    for (const inode of this.#inodes.all() as Iterable<InodeRecord>) {
      inode.attributeLoan = 'lent';
      // It is not new to the kernel, and we do not know what size it was told.
      [inode.descriptions, inode.size] = [2, -1];
      this.recallAttributes(inode);
      for (const name of inode.names) name.leasedUntil = Infinity;
      if (this.#kernel.expiresNames && inode.names.length > 0)
        [inode.nameLoan, inode.nameLentUntil] = ['lent', Infinity];
    }
    this.pages.takeOver();
    for (const inode of this.#inodes.all()) {
      if (!inode.isDirectory) continue;
      void this.#notifier.sendUrgently(inode.id, [[inode.id, NoticeKind.DropPages]]);
      this.#recallIn(inode);
    }
    this.gates.takeOver();
  }

  // Names

  /** Counts a look-up of `node` in `parent`, and describes it for the reply that must follow at once. */
  lendEntry({ uid }: Request, parent: InodeRecord, node: Node, terms: Terms = 'name and attributes'): Inode {
    const inode = this.#inodes.obtain(node);
    this.#watch(parent);
    const name = this.#inodes.name(parent, node.name, inode);
    const { isDirectory } = inode;
    if (isDirectory) this.gates.passUp(inode, parent);
    let until = terms === 'nothing' ? 0 : this.#vfs.leases.nameUntil(node, parent.audience);
    if (until > 0 && isDirectory && !this.gates.passDown(parent, inode)) until = 0;
    if (until > 0) {
      name.leasedUntil = until;
      parent.lastLeaseAt = Date.now();
    }
    // An older kernel can only be made to drop a name, which unhooks it under those who use it. So it is lent none.
    const isLent = this.#kernel.expiresNames && leaseOf(inode) > 0;
    inode.nameLoan = after(inode.nameLoan, isLent ? 'lend' : 'return');
    inode.nameLentUntil = isLent ? Infinity : 0;
    this.#lendAttributes(inode, uid, terms === 'name and attributes', isLent ? until : 0);
    return inode;
  }

  /** Answers with an entry, unless the caller has stopped waiting. Returns its inode if the kernel has taken it. */
  replyEntry(request: Request, parent: Inode, node: Node, terms?: Terms): Inode | undefined {
    if (request.isAnswered) return undefined;
    const inode = this.lendEntry(request, parent, node, terms);
    if (request.answer((fuse, token) => fuse.replyEntry(token))) return inode;
    this.#inodes.forget(inode.id, 1);
    return undefined;
  }

  /** Answers a look-up that has found nothing. */
  replyAbsent(request: Request, parent: InodeRecord, text: string): void {
    if (request.isAnswered) return;
    this.#watch(parent);
    const { absent } = this.#inodes;
    const { overdue } = absent;
    if (overdue) this.recallNames(overdue, [], absent.take(overdue));
    const until = this.#kernel.expiresNames ? this.#vfs.leases.absenceUntil(parent.node, text, parent.audience) : 0;
    this.describe(0, NO_FILE, until);
    if (until > 0) {
      absent.add(parent, text);
      parent.lastLeaseAt = Date.now();
    }
    if (request.answer((fuse, token) => fuse.replyEntry(token))) this.#inodes.unname(parent, text);
  }

  /**
   * Answers a look-up with the inode that the kernel already has under that name, and vouches for nothing. For so many
   * milliseconds its attributes are lent to nobody else either, since this caller would see them too.
   */
  replyAsBefore(request: Request, inode: InodeRecord, withholdMs: number): void {
    inode.withheldUntil = Date.now() + withholdMs;
    this.recallAttributes(inode);
    this.#lendAttributes(inode, request.uid, false, 0);
    this.#inodes.countLookups(inode, 1);
    if (!request.answer((fuse, token) => fuse.replyEntry(token))) this.#inodes.forget(inode.id, 1);
  }

  /** The file whose name and attributes the kernel already has, so that it need not be lent again. */
  lentFile(parent: Inode, text: string): Vnode | undefined {
    const name = parent.children?.get(text);
    const isLent = name?.leasedUntil && name.inode.attributeLoan === 'lent' && !name.inode.isDirectory;
    return isLent ? name.inode.node.vnode : undefined;
  }

  /** Runs a change that the kernel will apply to its own copy of these names, so that it need not be told of it. */
  async changing<T>(request: Request, dirs: Inode[], names: string[], work: () => Promise<T>): Promise<T> {
    const change = { request, names, made: [] as [Inode, string][] };
    let isApplied = false;
    for (const dir of dirs) this.#changes.set(dir, change);
    try {
      const result = await work();
      // The kernel knows nothing of the change under the directory's other paths.
      if (dirs.some(({ watched }) => watched && this.#inodes.watching(watched).length > 1)) await this.#vfs.settle();
      isApplied = !request.isAnswered;
      return result;
    } finally {
      for (const dir of dirs) if (this.#changes.get(dir) === change) this.#changes.delete(dir);
      // The kernel applies nothing if it is told of a failure, though the server may have made the change.
      if (!isApplied) for (const [dir, text] of change.made) this.#recallName(dir, text);
    }
  }

  /** The kernel has moved a name itself, and with it a lease that its new directory may not allow. */
  noteMoved(parent: Inode, text: string, newParent: Inode, newText: string): void {
    const old = parent.children?.get(text);
    this.#inodes.unname(parent, text);
    this.#inodes.unname(newParent, newText);
    this.#inodes.absent.take(newParent, newText);
    if (!old) return;
    const name = this.#inodes.name(newParent, newText, old.inode);
    name.leasedUntil = old.leasedUntil;
    this.#watch(newParent);
    if (newParent === parent) return;
    if (old.inode.isDirectory) {
      this.gates.passUp(old.inode, newParent);
      if (name.leasedUntil > 0) this.gates.passDown(newParent, old.inode);
    }
    this.recallNames(newParent, [name]);
  }

  /** Has the kernel ask before it next uses these names, or says that others are `absent`. A file's attributes go too. */
  recallNames(parent: InodeRecord, names: Iterable<Name>, absent: readonly string[] = []): void {
    const files: InodeRecord[] = [];
    const entries = (this.#kernel.expiresNames ? absent : []).map((text): Notice => [
      parent.id,
      NoticeKind.ExpireName,
      text,
    ]);
    const expired: InodeRecord[] = [];
    for (const name of names) {
      if (name.leasedUntil === 0) continue;
      const { inode } = name;
      name.leasedUntil = 0;
      inode.nameLoan = after(inode.nameLoan, 'recall');
      if (!inode.isDirectory && inode.attributeLoan !== 'clear') files.push(inode);
      if (!this.#kernel.expiresNames) continue;
      entries.push([parent.id, NoticeKind.ExpireName, name.text]);
      expired.push(inode);
    }
    for (const file of files.splice(0, MOST_DROPPED_AT_ONCE)) this.recallAttributes(file);
    if (files.length + entries.length === 0) return;
    for (const file of files) file.attributeLoan = after(file.attributeLoan, 'recall');
    this.#repeatIfNew(files);
    // Attributes first, since they never wait. Their loans stay recalled, so any later recall is sent again.
    const attributes = files.map(({ id }): Notice => [id, NoticeKind.DropAttributes]);
    const first = this.#notifier.sendUrgently(parent.id, attributes.concat(entries)).then(() => {
      for (const inode of expired) if (leaseOf(inode) === 0) inode.nameLentUntil = nextMoment();
    });
    const isYoung = Date.now() - parent.lastLeaseAt < YOUNG_LEASE_MS;
    const again = (): Promise<void> => this.#notifier.send(parent.id, entries);
    const second = isYoung && sleep(SECOND_NOTICE_MS, undefined, { ref: false }).then(again);
    const returned: Promise<void> = Promise.all([parent.namesReturned, first, second]).then(() => {
      if (parent.namesReturned === returned) parent.namesReturned = undefined;
    });
    parent.namesReturned = returned;
  }

  /** Has the kernel forget a name and all below it. That detaches mounts too, so it must not be in use. */
  dropName({ parent, text }: Name): void {
    this.#inodes.unname(parent, text);
    void this.#notifier.send(parent.id, [[parent.id, NoticeKind.DropName, text]]);
  }

  // Attributes

  replyAttributes(request: Request, inode: Inode): void {
    // The kernel has then missed whatever this request changed.
    if (request.isAnswered) return this.recallAttributes(inode);
    this.#lendAttributes(inode, request.uid, true, 0);
    request.answer((fuse, token) => fuse.replyAttributes(token));
  }

  /**
   * Any notice about an inode makes the kernel ignore the size in each reply that it overlaps (`attr_version`), and a
   * read then ends in the wrong place. So none is sent for what the kernel cannot have.
   */
  recallAttributes(inode: InodeRecord): void {
    if (inode.attributeLoan === 'clear') return;
    inode.attributeLoan = after(inode.attributeLoan, 'recall');
    this.#fuse.dropAttributes(inode.id);
    inode.attributeLoan = after(inode.attributeLoan, 'return');
    this.#repeatIfNew([inode]);
  }

  /** Describes a file for the reply that must follow at once. Id 0 lends nothing. */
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

  /** The kernel has changed the size itself, by a write or by `O_TRUNC`. */
  noteResized(inode: InodeRecord, size: number): void {
    inode.size = size;
  }

  #lendAttributes(inode: InodeRecord, viewer: number, withLease: boolean, namedUntil: number): void {
    const { descriptions, leases } = this.#vfs;
    this.#watch(inode);
    const attributes = descriptions.of(inode.node, viewer);
    // The kernel may ignore this reply, as `recallAttributes` says, so a new size is first given with no lease.
    const isResized = inode.descriptions++ > 0 && !inode.isDirectory && inode.size !== attributes.size;
    inode.size = attributes.size;
    const isWithheld = inode.withheldUntil > 0 && Date.now() < inode.withheldUntil;
    const until = withLease && !isResized && !isWithheld ? leases.attributesUntil(inode.node, leaseOf(inode)) : 0;
    if (until > 0) inode.attributeLoan = after(inode.attributeLoan, 'lend');
    this.describe(inode.id, attributes, namedUntil, until);
  }

  /** A mount point's vnode appears when it is entered, and changes when its volume's name changes meaning. */
  #watch(inode: Inode): void {
    if (inode.watched === inode.node.vnode) return;
    if (inode.watched) this.#recallWithChildren(inode);
    this.#inodes.watch(inode, inode.node.vnode);
  }

  #onInvalidated(vnode: Vnode, reason: Reason): void {
    for (const inode of this.#inodes.watching(vnode)) {
      this.#recallWithChildren(inode);
      // Its own ACL may have changed, which breaks no directory's callback.
      if (this.#vfs.cache.status.fileRights.applyTo(vnode))
        for (const name of inode.names) this.recallNames(name.parent, [name]);
      this.pages.noteInvalidated(inode, reason);
    }
  }

  #onEdited(dir: Vnode, text: string): void {
    for (const inode of this.#inodes.watching(dir)) {
      const change = this.#changes.get(inode);
      if (change && !change.request.isAnswered && change.names.includes(text)) change.made.push([inode, text]);
      else this.#recallName(inode, text);
    }
  }

  /** One name, whether or not it exists, and what shows of it in its directory. */
  #recallName(dir: Inode, text: string): void {
    this.recallAttributes(dir);
    this.listings.recall(dir);
    const name = dir.children?.get(text);
    this.recallNames(dir, name ? [name] : [], this.#inodes.absent.take(dir, text));
  }

  #recallWithChildren(inode: Inode): void {
    this.recallAttributes(inode);
    this.#recallIn(inode);
  }

  /** All that is lent in a directory. */
  #recallIn(dir: Inode): void {
    if (dir.children || dir.absent) this.recallNames(dir, dir.children?.values() ?? [], this.#inodes.absent.take(dir));
    this.listings.recall(dir);
  }

  /** The kernel may not yet have made an inode that we have just told it of, and then a notice is lost. */
  #repeatIfNew(inodes: readonly Inode[]): void {
    const isNew = ({ descriptions }: Inode): boolean => descriptions === 1;
    const young = inodes.filter((inode) => isNew(inode) && Date.now() - inode.createdAt < YOUNG_LEASE_MS);
    if (young.length === 0) return;
    setTimeout(() => young.filter(isNew).forEach(({ id }) => this.#fuse.dropAttributes(id)), SECOND_NOTICE_MS).unref();
  }
}

/** The longest lease that any of its names has. */
function leaseOf({ names }: Inode): number {
  let until = 0;
  for (const { leasedUntil } of names) until = Math.max(until, leasedUntil);
  return until;
}
