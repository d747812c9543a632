/** One inode that the kernel holds, and the ways from it through the tree. */
import type { Vnode } from '../../cache/vnode.js';
import type { Moment } from '../../cell/moment.js';
import type { Slot } from '../../lasting/state.js';
import { NOBODY, type Audience } from '../../vfs/audience.js';
import { isDirectoryNode, type Node } from '../../vfs/node.js';
import { InodeField } from './lasting-inodes.js';
import type { Loan } from './loan.js';

/** A directory entry that the kernel holds. It may have let go of one of a file's several names without saying. */
export interface Name {
  readonly parent: InodeRecord;
  readonly text: string;
  readonly inode: InodeRecord;
  /** Until when the parent's audience may see what it leads to, on the strength of the parent's callback, or 0. */
  leasedUntil: number;
  readonly record: Slot;
}

/** Only this folder changes one. Everything else has an `Inode`. */
export class InodeRecord {
  /** How often it has been handed to the kernel, less what the kernel has forgotten. */
  lookups = 0;
  /** A directory has one at most. */
  names: readonly Name[] = [];
  children: Map<string, Name> | undefined;
  /** The id of the directory in which it was last given a name, or 0. */
  lastParentId = 0;
  /** The vnode whose invalidations reach this inode. */
  watched: Vnode | undefined;
  /** The next inode that watches it. A directory has one for each path that leads to it. */
  twin: InodeRecord | undefined;
  /** When the kernel last asked about it or was given it. */
  usedAt: Moment = 0;
  /** When the kernel stopped being able to reach it without asking, by a lent name. Infinity until then. */
  nameLentUntil: Moment = 0;
  openCount = 0;

  nameLoan: Loan = 'clear';
  attributeLoan: Loan = 'clear';
  pageLoan: Loan = 'clear';

  /** How often it has been described to the kernel. */
  descriptions = 0;
  readonly createdAt = Date.now();
  /** Until when its attributes are not lent, so that a `stat` of it must come to us. */
  withheldUntil = 0;
  /** Directories: when a name in it was last lent. */
  lastLeaseAt = 0;
  /** Directories: who may be in it. `gates.ts` decides this. */
  audience: Audience = NOBODY;
  /** Directories: the names that the kernel may say it lacks. */
  absent: Map<string, Slot> | undefined;
  /** Directories: the recalls of names in it, while any is on its way. */
  namesReturned: Promise<void> | undefined;
  /** Files: the size that the kernel was last told, and the oldest generation that its pages can be from. */
  size = 0;
  pagesGeneration: number;
  /** Files: the latest recall of its pages. */
  pagesReturned: Promise<void> | undefined;

  constructor(
    readonly id: number,
    public node: Node,
    readonly record: Slot,
  ) {
    this.pagesGeneration = record.get(InodeField.PagesGeneration);
  }

  get isDirectory(): boolean {
    return isDirectoryNode(this.node);
  }

  /** Of a directory. */
  get parent(): Inode | undefined {
    return this.names[0]?.parent;
  }

  child(name: string): Inode | undefined {
    return this.children?.get(name)?.inode;
  }
}

export type Inode = Readonly<InodeRecord>;

/** These inodes, and all the directories on the way down to them. */
export function withAncestors(inodes: Iterable<Inode>): Set<Inode> {
  const all = new Set(inodes);
  for (const inode of all) for (const { parent } of inode.names) all.add(parent);
  return all;
}

/** This directory, and all the directories below it. */
export function withDescendants(top: Inode): Set<Inode> {
  const all = new Set([top]);
  for (const { children } of all)
    for (const { inode } of children?.values() ?? []) if (inode.isDirectory) all.add(inode);
  return all;
}

/** From the root of the mount, or from as far up as the kernel still has names. */
export function pathsOf(inode: Inode): string[] {
  return inode.names.map(({ parent, text }) =>
    [...withAncestors([parent])].reduce(
      (path, { names: [name] }) => (name ? `/${name.text}${path}` : path),
      `/${text}`,
    ),
  );
}
