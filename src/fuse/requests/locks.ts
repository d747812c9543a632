/** Requests that take, drop and test `fcntl` and `flock` locks. */
import { LOCK_TYPES, type Arguments } from '../../native/fuse-requests.js';
import { Op } from '../../native/fuse.js';
import type { LockRange } from '../../vfs/locking/lock-table.js';
import { watchForStop } from '../interrupts.js';
import type { Inode } from '../loans/inode.js';
import type { Request } from '../request.js';
import type { Context, Handlers } from './context.js';

const NO_BLOCKER = { type: 'none', start: 0, end: Infinity, pid: 0 } as const;

export function lockRequests({ vfs, loans, files }: Context) {
  async function change(request: Request, inode: Inode, args: Arguments[Op.Setlk], family: LockRange['family']) {
    const { owner, type, waits, start, end, pid } = args;
    const { handle } = files.get(args.handle);
    const range = { family, owner, start, end };
    // The kernel holds no lock of its own during this request, so it is safe to wait for.
    const recallPages = (): Promise<void> => loans.pages.recall(inode);
    if (type === 'none') {
      await vfs.locks.unlock(handle, range, recallPages);
    } else {
      const wait = waits ? new AbortController() : undefined;
      const leave = request.onInterrupt;
      if (wait) {
        // Any signal ends the wait for another holder, but only one that stops the process ends a wait for the server.
        request.yieldsToAnySignal = true;
        request.onInterrupt = () => {
          wait.abort();
          request.onInterrupt = leave;
          watchForStop(request);
        };
      }
      const patience = { wait: wait?.signal, hasLeft: () => request.isAnswered, beforeStore: recallPages };
      await vfs.locks.lock({ ...range, type, pid, handle }, patience);
      // The lock is the caller's now, and EINTR would say otherwise.
      request.onInterrupt = () => undefined;
      if (!loans.pages.areCurrent(inode)) await recallPages();
    }
    request.status();
  }

  return {
    [Op.Setlk]: (request, inode, args) => change(request, inode, args, 'fcntl'),
    [Op.Flock]: (request, inode, args) => change(request, inode, args, 'flock'),
    async [Op.Getlk](request, _, { handle, owner, type, start, end }) {
      const wanted = { family: 'fcntl', owner, start, end, type: type === 'read' ? type : 'write' } as const;
      const blocker = (await vfs.locks.test(files.get(handle).handle, wanted)) ?? NO_BLOCKER;
      request.answer((fuse, token) =>
        fuse.replyLock(token, LOCK_TYPES.indexOf(blocker.type), blocker.start, blocker.end, blocker.pid),
      );
    },
  } satisfies Partial<Handlers>;
}
