import type { Op } from '../native/fuse.js';
import type { Caller } from '../vfs/caller.js';
import type { Vfs } from '../vfs/vfs.js';
import type { DirectoryMoves } from './directory-moves.js';
import type { Inode, Inodes } from './inodes.js';
import type { KernelCache } from './kernel-cache.js';
import type { OpenRetries } from './open-retries.js';
import type { OpenTable } from './open-table.js';
import type { PathRepair } from './path-repair.js';
import type { Request } from './request.js';

/** What the handlers of requests share. */
export interface Context {
  readonly vfs: Vfs;
  readonly inodes: Inodes;
  readonly kernel: KernelCache;
  readonly repair: PathRepair;
  readonly moves: DirectoryMoves;
  readonly files: OpenTable;
  /** Where the bytes of a write are, until its handler first awaits. */
  readonly received: Buffer;
  readonly retrying: OpenRetries;
}

/** What comes with a request. `numbers` holds the operation's own, and is good only until the handler first awaits. */
export interface Call {
  readonly request: Request;
  readonly inode: Inode;
  readonly numbers: Float64Array;
  readonly name: string;
  readonly secondName: string;
}

/** Answers the request, or throws an error whose errno is the answer. */
export type Handler = (call: Call) => Promise<void> | void;

export type Handlers = Partial<Record<Op, Handler>>;

export function callerOf({ vfs }: Context, { uid, gid, pid }: Request): Caller {
  return vfs.callerOf(uid, gid, pid);
}
