/** Requests that look up, add, remove or move a name. */
import { constants as fsConstants } from 'node:fs';
import { constants } from 'node:os';
import { Op } from '../native/fuse.js';
import { AfsError } from '../protocol/errors.js';
import { attributesOf } from '../vfs/attributes.js';
import type { Caller } from '../vfs/caller.js';
import type { Node } from '../vfs/node.js';
import { callerOf, type Call, type Context, type Handler, type Handlers } from './context.js';
import type { Inode } from './inodes.js';
import type { Request } from './request.js';

const { ENOENT, EINTR } = constants.errno;
const { S_IFMT, S_IFREG } = fsConstants;

/** Runs a change that the kernel will apply to its own copy of these names, so that it need not be told of it. */
export async function changing<T>(request: Request, dirs: Inode[], names: string[], work: () => Promise<T>) {
  const change = { request, names };
  for (const dir of dirs) dir.changing = change;
  try {
    return await work();
  } finally {
    for (const dir of dirs) if (dir.changing === change) dir.changing = undefined;
  }
}

export function nameRequests(context: Context): Handlers {
  const { vfs, kernel, inodes, repair, retrying, moves } = context;

  function lookup(call: Call): Promise<void> | void {
    const { request, inode, name } = call;
    if (repair.isWalker(request.pid)) return lookupForRepair(request, inode, name);
    const caller = callerOf(context, request);
    const found = retrying.has(request.pid) ? undefined : vfs.shortcuts.lookup(caller, inode.node, name);
    return found ? replyLookup(call, found.node) : lookupWaiting(call, caller);
  }

  async function lookupWaiting(call: Call, caller: Caller): Promise<void> {
    const { request, inode, name } = call;
    const { pid } = request;
    // The `open` that follows has no third try, so its file must stay, and all that it needs must be in the cache.
    const prepare = retrying.has(pid)
      ? async (node: Node) => retrying.keep(pid, await vfs.files.prepareOpen(caller, node))
      : undefined;
    const node = await vfs.namespace.lookup(caller, inode.node, name, { prepare }).catch((error: unknown) => {
      retrying.end(pid);
      repair.noteFailedLookup(inode, name);
      throw error;
    });
    replyLookup(call, node);
  }

  function replyLookup({ request, inode, name }: Call, node: Node | undefined): void {
    // With no lease on a moved directory's attributes, even a `stat` shows us that the kernel has followed it.
    if (node) return kernel.replyEntry(request, inode, node, !moves.noteFound(request, inode, node));
    retrying.end(request.pid);
    kernel.noteRemoved(inode, name);
    request.status(ENOENT);
  }

  function lookupForRepair(request: Request, parent: Inode, name: string): void {
    const directory = parent.subdirectories?.get(name);
    // The one error after which the kernel leaves a name as it is.
    if (!directory) return void request.status(EINTR);
    kernel.describe(directory.id, attributesOf(directory.node));
    if (request.answer((fuse, token) => fuse.replyEntry(token))) directory.lookups++;
  }

  const adding =
    (add: (caller: Caller, parent: Node, call: Call) => Promise<Node>): Handler =>
    async (call) => {
      const { request, inode, name } = call;
      const node = await changing(request, [inode], [name], () => add(callerOf(context, request), inode.node, call));
      kernel.replyEntry(request, inode, node);
    };

  const removing =
    (operation: 'unlink' | 'rmdir'): Handler =>
    async ({ request, inode, name }) => {
      await changing(request, [inode], [name], () => vfs.tree[operation](callerOf(context, request), inode.node, name));
      if (request.status()) kernel.noteRemoved(inode, name);
    };

  async function rename({ request, inode, name, secondName, numbers }: Call): Promise<void> {
    const newParent = inodes.get(numbers[0]!);
    // Programs then fall back on a plain rename. The server can neither exchange names nor refuse to replace one.
    if (numbers[1] !== 0) throw new AfsError('EINVAL', 'rename takes no flags');
    await changing(request, [inode, newParent], [name, secondName], () =>
      vfs.tree.rename(callerOf(context, request), inode.node, name, newParent.node, secondName),
    );
    if (request.status()) kernel.noteMoved(inode, name, newParent, secondName);
  }

  return {
    [Op.Lookup]: lookup,
    [Op.Mkdir]: adding((caller, parent, { name, numbers }) => vfs.tree.mkdir(caller, parent, name, numbers[0]!)),
    [Op.Mknod]: adding((caller, parent, { name, numbers }) => {
      if ((numbers[0]! & S_IFMT) !== S_IFREG) throw new AfsError('EPERM', 'AFS has no devices, pipes or sockets');
      return vfs.tree.createFile(caller, parent, name, numbers[0]!);
    }),
    [Op.Symlink]: adding((caller, parent, { name, secondName }) => vfs.tree.symlink(caller, parent, name, secondName)),
    [Op.Link]: adding((caller, parent, { name, numbers }) =>
      vfs.tree.link(caller, inodes.get(numbers[0]!).node, parent, name),
    ),
    [Op.Unlink]: removing('unlink'),
    [Op.Rmdir]: removing('rmdir'),
    [Op.Rename]: rename,
  };
}
