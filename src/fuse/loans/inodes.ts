/** Our copy of the kernel's tree: the inodes that it holds, and the names by which it holds them. */
import type { Vnode } from '../../cache/vnode.js';
import { nextMoment } from '../../cell/moment.js';
import type { Slot } from '../../lasting/state.js';
import { AfsError } from '../../protocol/errors.js';
import { EVERYONE, type Audience } from '../../vfs/audience.js';
import { isDirectoryNode, type Node } from '../../vfs/node.js';
import type { Vfs } from '../../vfs/vfs.js';
import { AbsentNames } from './absent-names.js';
import { InodeRecord, type Inode, type Name } from './inode.js';
import { InodeField, LastingInodes } from './lasting-inodes.js';

const ROOT_ID = 1;

const firstWatcherOf = ({ inode }: Vnode) => inode as InodeRecord | undefined;
/** A file or a link has one inode however it was reached, which is found through its vnode. */
const isFile = (node: Node): boolean => node.kind === 'plain' && !isDirectoryNode(node);

/** An id is never used twice. */
export class Inodes {
  readonly root: Inode;
  readonly absent: AbsentNames;
  /** Directories that a process has entered whose pid namespace we cannot see into. It may be there still. */
  readonly enteredUnseen = new Set<Inode>();
  readonly #lasting: LastingInodes;
  readonly #byId = new Map<number, InodeRecord>();
  /** All but those of files. */
  readonly #byKey = new Map<string, InodeRecord>();
  readonly #open = new Set<Inode>();

  /** It begins with those that the last serving process had. */
  constructor(vfs: Vfs) {
    this.absent = new AbsentNames(vfs.lasting);
    this.#lasting = new LastingInodes(vfs);
    this.#takeOver();
    this.root = this.#byId.get(ROOT_ID) ?? this.#add(vfs.root, this.#lasting.add(vfs.root, Infinity));
    this.setAudience(this.root, EVERYONE);
  }

  get size(): number {
    return this.#byId.size;
  }

  all(): Iterable<Inode> {
    return this.#byId.values();
  }

  /** The files and directories that are open. */
  open(): Iterable<Inode> {
    return this.#open;
  }

  /** For a request that names it. */
  get(id: number): Inode {
    const inode = this.#byId.get(id);
    if (!inode) throw new AfsError('ESTALE', `the kernel asked about an unknown inode, ${id}`);
    inode.usedAt = nextMoment();
    return inode;
  }

  withId(id: number): Inode | undefined {
    return this.#byId.get(id);
  }

  watching(vnode: Vnode): readonly Inode[] {
    const inodes = [];
    for (let inode = firstWatcherOf(vnode); inode; inode = inode.twin) inodes.push(inode);
    return inodes;
  }

  find(node: Node): Inode | undefined {
    return isFile(node) ? firstWatcherOf(node.vnode!) : this.#byKey.get(node.key);
  }

  /**
   * Where the kernel may have a directory's entry. One that has been unhooked stays for as long as it is in use, and
   * keeps its parent from being forgotten.
   */
  lastParentOf({ lastParentId }: Inode): Inode | undefined {
    return this.#byId.get(lastParentId);
  }

  /** The next look-up of this directory gets a new inode. This one goes on serving those who have it. */
  retire(inode: Inode): void {
    if (!isFile(inode.node) && this.find(inode.node) === inode) this.#byKey.delete(inode.node.key);
  }

  /** Counts one more look-up of the node. */
  obtain(node: Node): InodeRecord {
    const inode: InodeRecord = this.find(node) ?? this.#add(node, this.#lasting.add(node, 0));
    // A directory that is looked up on each walk would otherwise leave a node of its own with each file below it.
    if (node.kind !== 'plain' || node.name !== inode.node.name || node.parent !== inode.node.parent) inode.node = node;
    this.countLookups(inode, 1);
    inode.usedAt = nextMoment();
    return inode;
  }

  countLookups(inode: InodeRecord, change: number): void {
    inode.record.set(InodeField.Lookups, (inode.lookups += change));
  }

  setAudience(dir: InodeRecord, audience: Audience): void {
    if (this.#isKnown(dir)) this.#lasting.setAudience(dir.record, audience);
    dir.audience = audience;
  }

  setClosing(dir: Inode, isClosing: boolean): void {
    if (this.#isKnown(dir)) dir.record.set(InodeField.IsClosing, Number(isClosing));
  }

  /** The directories for which that is set, by this serving process or an earlier one. */
  closing(): Inode[] {
    return [...this.all()].filter(({ record }) => record.get(InodeField.IsClosing) === 1);
  }

  setPagesGeneration(file: InodeRecord, generation: number): void {
    if (this.#isKnown(file)) file.record.set(InodeField.PagesGeneration, generation);
    file.pagesGeneration = generation;
  }

  noteEnteredUnseen(dir: InodeRecord): void {
    dir.record.set(InodeField.IsEnteredUnseen, 1);
    this.enteredUnseen.add(dir);
  }

  forget(id: number, lookups: number): void {
    const inode = this.#byId.get(id);
    if (inode) this.countLookups(inode, -lookups);
    if (!inode || inode.lookups > 0) return;
    this.#byId.delete(id);
    this.#lasting.remove(inode.node, inode.record);
    this.enteredUnseen.delete(inode);
    this.retire(inode);
    this.absent.take(inode);
    for (const { parent, text } of [...inode.names, ...(inode.children?.values() ?? [])]) this.unname(parent, text);
    this.watch(inode, undefined);
  }

  /** The kernel has the inode under this name now. A directory leaves the one that it had. */
  name(parent: InodeRecord, text: string, inode: InodeRecord): Name {
    const held = parent.children?.get(text);
    if (held?.inode === inode) return held;
    const record = this.#lasting.names.put([parent.id, inode.id], text);
    this.unname(parent, text);
    this.absent.take(parent, text);
    if (inode.isDirectory) for (const old of inode.names) this.unname(old.parent, old.text);
    const name = { parent, text, inode, leasedUntil: 0, record };
    (parent.children ??= new Map()).set(text, name);
    inode.names = inode.names.length === 0 ? [name] : inode.names.concat(name);
    inode.lastParentId = parent.id;
    if (this.#isKnown(inode)) inode.record.set(InodeField.LastParent, parent.id);
    return name;
  }

  unname(parent: Inode, text: string): void {
    const name = parent.children?.get(text);
    if (!name) return;
    parent.children!.delete(text);
    name.record.drop();
    name.inode.names = name.inode.names.filter((other) => other !== name);
  }

  countOpen(inode: InodeRecord, change: 1 | -1): void {
    inode.openCount += change;
    if (inode.openCount > 0) this.#open.add(inode);
    else this.#open.delete(inode);
  }

  watch(inode: InodeRecord, vnode: Vnode | undefined): void {
    const { watched, twin } = inode;
    // Work that was under way must not make a forgotten inode be found again.
    if (watched === vnode || (vnode && this.#byId.get(inode.id) !== inode)) return;
    if (watched?.inode === inode) watched.inode = twin;
    else if (watched) (this.watching(watched).find((other) => other.twin === inode) as InodeRecord).twin = twin;
    inode.watched = vnode;
    inode.twin = vnode && firstWatcherOf(vnode);
    if (!vnode) return;
    vnode.inode = inode;
    if (inode.node.kind === 'mount' && this.#isKnown(inode)) this.#lasting.setFile(inode.record, vnode);
  }

  /** Work that was under way may still have an inode that has been forgotten, and whose record is another's by now. */
  #isKnown({ lookups }: Inode): boolean {
    return lookups > 0;
  }

  #add(node: Node, record: Slot): InodeRecord {
    const lookups = record.get(InodeField.Lookups);
    const inode = new InodeRecord(lookups === Infinity ? ROOT_ID : record.id, node, record);
    inode.lookups = lookups;
    this.#byId.set(inode.id, inode);
    if (isFile(node)) this.watch(inode, node.vnode);
    else this.#byKey.set(node.key, inode);
    return inode;
  }

  #takeOver(): void {
    for (const { slot, node, audience } of this.#lasting.takeInherited()) {
      const inode = this.#add(node, slot);
      inode.audience = audience;
      inode.lastParentId = slot.get(InodeField.LastParent);
      if (slot.get(InodeField.IsEnteredUnseen) === 1) this.enteredUnseen.add(inode);
      this.watch(inode, node.vnode);
      // One that the last process was just making, or forgetting, has no look-up.
      this.forget(inode.id, 0);
    }
    for (const slot of this.#lasting.names.takeInherited()) {
      const [parent, inode] = [this.#byId.get(slot.get(0)), this.#byId.get(slot.get(1))];
      if (parent && inode) this.name(parent, slot.text, inode);
      slot.drop();
    }
    this.absent.takeOver((id) => this.#byId.get(id));
    for (const inode of this.#byId.values()) {
      const { node, names } = inode;
      const parent = (names[0]?.parent ?? this.lastParentOf(inode))?.node;
      node.name = names[0]?.text ?? node.name;
      // A directory that has been unhooked may since have had its last parent moved into it.
      let above = parent;
      while (above && above !== node) above = above.parent;
      if (!above) node.parent = parent;
    }
  }
}
