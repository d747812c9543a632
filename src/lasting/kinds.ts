/**
 * All that outlives the serving process. State that is not on this list is gone after a restart under the live mount, so
 * it must be a cache, a counter, or on disk. Each kind is recorded as it changes, before anybody is told of the change,
 * and is read back by the file that is named beside it.
 *
 * The list is by subject. A new kind takes the number above the highest, and none is ever given to another. Raise
 * `VERSION` when code of the last release would misread a record, and go on reading the older versions: an upgrade hands
 * its state from the old code to the new.
 */
export const VERSION = 1;

export const KINDS = {
  /** Calls on the wire. `cell/unfinished-calls.ts` */
  call: 1,
  labelledCall: 27,
  incomingCall: 32,
  /** Cells and aliases, from `fs` and from DNS. `cell/cells.ts` */
  cell: 2,
  alias: 3,
  /** `cell/tokens.ts` */
  token: 4,
  /** `cell/pags/pags.ts` */
  pag: 5,
  /** Who runs `aklog -renew` for whom. `control/renewers.ts` */
  renewer: 34,
  /** The last that was heard of files that other records name, and where their volumes are. `cache/lasting-files.ts` */
  volume: 6,
  vnode: 7,
  /** Writes that the server has not confirmed. `cache/writing/lasting-writes.ts` */
  batch: 8,
  block: 9,
  written: 10,
  /** `cache/failures/lasting-holds.ts` */
  held: 11,
  /** Ends of files that may have holes. `cache/failures/ragged-ends.ts` */
  raggedEnd: 28,
  /** Failures that a writer has yet to hear of. `cache/failures/troubles.ts` */
  trouble: 12,
  /** Which local user stands for which AFS id. `vfs/owners.ts` */
  claim: 13,
  /** Pipes and sockets, and their names. `vfs/local-files.ts` */
  localFile: 33,
  localName: 14,
  /** `.__afs` names. `vfs/lasting-orphans.ts` */
  orphan: 15,
  /** `vfs/locking/lasting-locks.ts` */
  lock: 16,
  /** The kernel's inodes and names, and who may be in each directory. `fuse/loans/lasting-inodes.ts` */
  inode: 17,
  name: 18,
  audience: 19,
  /** Names that the kernel may say do not exist, or may just have moved. `fuse/loans/absent-names.ts` */
  unsureName: 20,
  /** Open files. `fuse/open-table.ts` */
  handle: 21,
  /** Open directories, and the names that their offsets count into. `fuse/directory-readers.ts` */
  reader: 22,
  listing: 23,
  /** Threads on their second walk of a path. `fuse/paths/open-retries.ts` */
  secondWalk: 24,
  /** What the administrator has set with `fs`. `control/lasting-requests.ts` */
  request: 25,
  /** Single values, each under a name of `SingleName`. */
  single: 26,
} as const;

export type Kind = keyof typeof KINDS;

export type SingleName =
  /** `daemon/callback-service.ts` */
  | 'uuid'
  /** `cell/pags/pags.ts` */
  | 'last PAG'
  /** `cache/cache.ts` */
  | 'cache blocks'
  /** `offline/disconnection.ts` */
  | 'offline since'
  /** `offline/pins.ts` */
  | 'pinners'
  /** `vfs/dynamic-root.ts` */
  | 'visited cells'
  /** `fuse/loans/gate-review.ts` */
  | 'has unseen callers';
