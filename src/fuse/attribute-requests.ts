/** Requests about an inode's attributes, its link text and its volume. */
import { Op } from '../native/fuse.js';
import { NAME_LIMIT } from '../protocol/rxafs.js';
import { callerOf, type Call, type Context, type Handlers } from './context.js';

/** The binding sends NaN for what is not to be changed. */
const given = (value: number | undefined): number | undefined => (Number.isNaN(value) ? undefined : value);

export function attributeRequests(context: Context): Handlers {
  const { vfs, kernel, files, inodes } = context;

  function replyAttributes({ request, inode }: Call): void {
    if (request.isAnswered) return request.fuse.dropAttributes(inode.id);
    kernel.lendAttributes(inode);
    request.answer((fuse, token) => fuse.replyAttributes(token));
  }

  return {
    async [Op.Getattr](call) {
      await vfs.metadata.stat(callerOf(context, call.request), call.inode.node);
      replyAttributes(call);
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
