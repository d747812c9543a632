import type { Arguments, HandleOp, PathOp } from '../../native/fuse-requests.js';
import type { Caller } from '../../vfs/caller.js';
import type { Vfs } from '../../vfs/vfs.js';
import type { Capabilities } from '../capabilities.js';
import type { DirectoryReaders } from '../directory-readers.js';
import type { Inode } from '../loans/inode.js';
import type { Inodes } from '../loans/inodes.js';
import type { Loans } from '../loans/loans.js';
import type { MappedWrites } from '../mapped-writes.js';
import type { OpenTable } from '../open-table.js';
import type { Paths } from '../paths/paths.js';
import type { Request } from '../request.js';

/** What the handlers of requests share. */
export interface Context {
  readonly vfs: Vfs;
  readonly kernel: Capabilities;
  readonly inodes: Inodes;
  readonly loans: Loans;
  readonly paths: Paths;
  readonly files: OpenTable;
  readonly readers: DirectoryReaders;
  readonly mapped: MappedWrites;
  /** The mount is about to go, and only the pages of mappings are still taken. */
  isClosing: boolean;
}

/** A handler answers its request, or throws an error whose errno is the answer. */
type Outcome = Promise<void> | void;

export type PathHandlers = {
  [O in PathOp]: (request: Request, inode: Inode, args: Arguments[O], caller: Caller) => Outcome;
};

export type HandleHandlers = { [O in HandleOp]: (request: Request, inode: Inode, args: Arguments[O]) => Outcome };

export type Handlers = PathHandlers & HandleHandlers;
