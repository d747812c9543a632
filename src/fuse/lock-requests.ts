import { Op } from '../native/fuse.js';
import type { LockType } from '../protocol/rxafs.js';
import type { LockRange } from '../vfs/lock-table.js';
import type { Call, Context, Handlers } from './context.js';
import { watchForStop } from './interrupts.js';

/** In the binding's order. The next number means no lock. */
const TYPES: LockType[] = ['read', 'write'];

export function lockRequests({ vfs, kernel, files }: Context): Handlers {
  function parse({ numbers }: Call, family: LockRange['family']) {
    const range: LockRange = { family, owner: numbers[1]!, start: numbers[4]!, end: numbers[5]! };
    const { handle } = files.get(numbers[0]!);
    return { handle, range, type: TYPES[numbers[2]!], waits: numbers[3] !== 0, pid: numbers[6]! };
  }

  async function change(call: Call, family: LockRange['family']): Promise<void> {
    const { request, inode } = call;
    const { handle, range, type, waits, pid } = parse(call, family);
    // The kernel holds no lock of its own during this request, so it is safe to wait for. Dropping pages also writes
    // out those that were changed through a mapping.
    const dropPages = (): Promise<void> => kernel.dropPages(inode);
    if (type) {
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
      const patience = { wait: wait?.signal, hasLeft: () => request.isAnswered, beforeStore: dropPages };
      await vfs.locks.lock({ ...range, type, pid, handle }, patience);
      // The lock is the caller's now, and EINTR would say otherwise.
      request.onInterrupt = () => undefined;
      if (inode.pagesGeneration !== handle.vnode.generation) await dropPages();
    } else {
      await vfs.locks.unlock(handle, range, dropPages);
    }
    request.status();
  }

  return {
    [Op.Setlk]: (call) => change(call, 'fcntl'),
    [Op.Flock]: (call) => change(call, 'flock'),
    async [Op.Getlk](call) {
      const { handle, range, type = 'write' } = parse(call, 'fcntl');
      const blocker = await vfs.locks.test(handle, { ...range, type });
      call.request.answer((fuse, token) =>
        blocker
          ? fuse.replyLock(token, TYPES.indexOf(blocker.type), blocker.start, blocker.end, blocker.pid)
          : fuse.replyLock(token, TYPES.length, 0, Infinity, 0),
      );
    },
  };
}
