/** Requests about an inode's attributes, its link text and its volume. */
import { Op } from '../native/fuse.js';
import { hasCode } from '../protocol/errors.js';
import { NAME_LIMIT } from '../protocol/rxafs.js';
import { inodeNumberOfNode } from '../vfs/attributes.js';
import type { Caller } from '../vfs/caller.js';
import { callerOf, type Call, type Context, type Handlers } from './context.js';
import { hasOpen } from './descriptors.js';

/** The binding sends NaN for what is not to be changed. */
const given = (value: number | undefined): number | undefined => (Number.isNaN(value) ? undefined : value);

export function attributeRequests(context: Context): Handlers {
  const { vfs, kernel, files, inodes } = context;

  function replyAttributes({ request, inode }: Call): void {
    if (request.isAnswered) return request.fuse.dropAttributes(inode.id);
    kernel.lendAttributes(inode);
    request.answer((fuse, token) => fuse.replyAttributes(token));
  }

  async function statWaiting(call: Call, caller: Caller): Promise<void> {
    const { request, inode } = call;
    try {
      await vfs.metadata.stat(caller, inode.node);
    } catch (error) {
      // As in `sudo cat < file`: the descriptor was opened by somebody else, and the kernel does not say so.
      const lent = hasCode(error, 'EACCES') && [...files.all()].find((file) => file.inode === inode);
      if (!lent || !(await hasOpen(request.pid, inodeNumberOfNode(inode.node)))) throw error;
      await vfs.metadata.stat(lent.handle.caller, inode.node);
    }
    replyAttributes(call);
  }

  return {
    [Op.Getattr](call) {
      const caller = callerOf(context, call.request);
      return vfs.shortcuts.stat(caller, call.inode.node) ? replyAttributes(call) : statWaiting(call, caller);
    },

    async [Op.Setattr](call) {
      const { request, inode } = call;
      const [handleId, mode, owner, group, size, mtime] = Array.from(call.numbers, given);
      const handle = handleId === undefined || inode.isDirectory ? undefined : files.get(handleId).handle;
      const change = { mode, owner, group, size, mtime };
      await vfs.metadata.setAttributes(callerOf(context, request), inode.node, change, handle);
      // A directory has an inode for each path that leads to it.
      const twins = inode.node.vnode ? inodes.watching(inode.node.vnode) : [];
      for (const twin of twins) if (twin !== inode) request.fuse.dropAttributes(twin.id);
      replyAttributes(call);
    },

    async [Op.Access]({ request, inode, numbers }) {
      await vfs.metadata.access(callerOf(context, request), inode.node, numbers[0]!);
      request.status();
    },

    async [Op.Readlink]({ request, inode }) {
      const text = Buffer.from(await vfs.namespace.readlink(callerOf(context, request), inode.node), 'latin1');
      request.answer((fuse, token) => fuse.replyBytes(token, text, text.length));
    },

    async [Op.Statfs]({ request, inode }) {
      const { total, free } = await vfs.metadata.space(callerOf(context, request), inode.node);
      request.answer((fuse, token) => fuse.replySpace(token, total, free, NAME_LIMIT));
    },
  };
}
