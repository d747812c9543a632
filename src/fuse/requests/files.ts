/** Requests that open, read, write and close files. */
import { constants as fsConstants } from 'node:fs';
import { constants } from 'node:os';
import { buffers } from '../../cache/buffer-pool.js';
import { Op, OpenFlag } from '../../native/fuse.js';
import { Handle } from '../../vfs/open-files.js';
import { watchForStop } from '../interrupts.js';
import type { Inode } from '../loans/inode.js';
import type { Request } from '../request.js';
import type { Context, Handlers } from './context.js';

const { O_APPEND, O_RDWR, O_TRUNC } = fsConstants;
const { EINTR } = constants.errno;

export function fileRequests(context: Context) {
  const { vfs, loans, inodes, files, paths, mapped } = context;

  /** Hands a handle to the kernel, or closes it again if the caller has gone. Returns whether the kernel has it. */
  function handOver(request: Request, handle: Handle, inode: Inode, flags: number, reply: (id: number) => boolean) {
    const id = files.add(handle, inode, (flags & O_RDWR) !== 0, request.serial);
    if (!request.answer(() => reply(id))) {
      files.remove(id);
      void vfs.files.release(handle);
      return false;
    }
    if (flags & O_RDWR) mapped.noteAuthor(inode, handle, 'may map');
    return true;
  }

  function replyOpen(request: Request, inode: Inode, flags: number, handle: Handle): void {
    const truncates = (flags & O_TRUNC) !== 0;
    if (truncates) loans.noteResized(inode, 0);
    // On `O_TRUNC` some older kernels only set the size to 0, and the pages would show again as the file grows.
    const keepPages = !truncates && loans.pages.areCurrent(inode) ? OpenFlag.KeepPages : 0;
    // Its `close` could only end locks. One that is taken later ends when the handle is released.
    const noFlush = handle.isWritable || vfs.locks.hasAny(handle.vnode) ? 0 : OpenFlag.NoFlush;
    const isOpen = handOver(request, handle, inode, flags, (id) =>
      request.fuse.replyOpen(request.token, id, keepPages | noFlush),
    );
    if (!isOpen && truncates) vfs.cache.status.discard(handle.vnode, 'outcome unknown');
  }

  /** A caller who hears that bytes were refused must not go on to read them from the kernel's pages. */
  function settlingOnError<T>(work: Promise<T>): Promise<T> {
    return work.catch(async (error: unknown) => {
      await vfs.settle();
      throw error;
    });
  }

  async function storeAndUnlock(request: Request, handle: Handle, owner: number): Promise<void> {
    try {
      await settlingOnError(vfs.writes.close(handle));
    } finally {
      await vfs.locks.unlockAtClose(handle, { family: 'fcntl', owner, start: 0, end: Infinity });
    }
    request.status();
  }

  return {
    [Op.Open](request, inode, { flags }, caller) {
      const opened = paths.open(request, inode, flags, caller);
      if (opened instanceof Handle) return replyOpen(request, inode, flags, opened);
      return opened.then((handle) => replyOpen(request, inode, flags, handle));
    },

    async [Op.Create](request, parent, { name, flags, mode }, caller) {
      const create = (): Promise<Handle> => vfs.files.create(caller, parent.node, name, mode, flags);
      const handle = await loans.changing(request, [parent], [name], create);
      const inode = loans.lendEntry(request, parent, handle.node);
      const isOpen = handOver(request, handle, inode, flags, (id) => request.fuse.replyCreate(request.token, id));
      if (!isOpen) inodes.forget(inode.id, 1);
    },

    async [Op.Read](request, inode, { handle: id, offset, length }) {
      const { handle } = files.get(id);
      watchForStop(request, () => !handle.vnode.home.isAvailable);
      await buffers.lend(length, async (target) => {
        const count = await vfs.files.read(handle, offset, target);
        loans.pages.lend(inode);
        request.answer((fuse, token) => fuse.replyBytes(token, target, count));
      });
    },

    async [Op.Write](request, inode, { handle: id, offset, data, flags, isFromPages }) {
      const file = files.get(id);
      const { length } = data;
      const confirm = (): boolean => request.answer((fuse, token) => fuse.replyWrite(token, length));
      // A signal fails the write until its bytes are ours. After that, a program that wrote them again would double them.
      let isTaken = isFromPages;
      request.onInterrupt = () => (file.wasInterrupted = isTaken ? confirm() : request.status(EINTR));
      loans.pages.lend(inode);
      let written = offset;
      if (isFromPages) {
        const handle = await mapped.write(inode, file.handle, offset, data);
        // No `close` may follow a mapping's last write, but `munmap` and `msync` wait for this reply. At the end the
        // pages come one by one, and are all stored together afterwards.
        if (!context.isClosing) await vfs.writes.flush(handle);
      } else {
        mapped.noteAuthor(inode, file.handle, 'has written');
        const waiter = { hasGone: () => request.isAnswered, onTaken: () => (isTaken = true) };
        const at = flags & O_APPEND ? 'end' : offset;
        written = await settlingOnError(vfs.writes.write(file.handle, at, data, { waiter }));
      }
      loans.noteResized(inode, Math.max(inode.size, offset + length));
      // The kernel took the end of the file to be elsewhere, and has put the bytes there in its pages.
      if (written !== offset) vfs.cache.status.discard(file.handle.vnode, 'contents changed');
      confirm();
    },

    [Op.Flush](request, _, { handle: id, lockOwner }) {
      const file = files.get(id);
      // A process that a signal freed from a wait closes its files as it exits, and nothing could free it from that.
      if (file.wasInterrupted && file.handle.vnode.writes) request.status(EINTR);
      file.wasInterrupted = false;
      if (vfs.shortcuts.isIdle(file.handle)) return void request.status();
      if (file.handle.vnode.writes) watchForStop(request);
      return storeAndUnlock(request, file.handle, lockOwner);
    },

    async [Op.Fsync](request, _, { handle: id }) {
      const file = files.get(id);
      request.onInterrupt = () => (file.wasInterrupted = request.status(EINTR));
      if (request.isReplay) vfs.cache.failures.reportAgain(file.handle);
      await settlingOnError(vfs.writes.flush(file.handle, true));
      request.status();
    },

    [Op.Release](request, inode, { handle: id }) {
      const { handle } = files.get(id);
      files.remove(id);
      request.status();
      const released = vfs.shortcuts.release(handle) ? undefined : vfs.files.release(handle);
      return handle.isWritable ? mapped.noteClosed(inode, handle, released) : released;
    },
  } satisfies Partial<Handlers>;
}
