/** The operations on open files. */
import { constants } from 'node:fs';
import type { Vnode } from '../../cache/vnode.js';
import type { Operations } from '../../native/fuse-native.js';
import { AfsError, hasCode } from '../../protocol/errors.js';
import { typeToMake } from '../../vfs/local-files.js';
import type { Handle } from '../../vfs/open-files.js';
import type { Vfs } from '../../vfs/vfs.js';
import type { Paths } from './paths.js';

const { O_APPEND, O_EXCL, O_RDWR, O_WRONLY } = constants;
/** A mapping's pages are written through a descriptor too, and must go to their offsets. This kind cannot be mapped. */
const APPEND_ONLY = O_APPEND | O_WRONLY;
const LARGEST_FD = 2 ** 31 - 1;
/** How long a new file's handle waits for its `open`. After a plain mknod(2), none comes. */
const CREATED_WAIT_MS = 10_000;

/** On ESTALE the kernel looks the name up again, and then does what the flags of the `open` ask for. */
function lookAgainAfter(code: 'EEXIST' | 'ENOENT'): (error: unknown) => never {
  return (error) => {
    throw hasCode(error, code) ? new AfsError('ESTALE', 'another client has just changed the name') : error;
  };
}

export function fileOperations({ files, writes, metadata, tree }: Vfs, paths: Paths) {
  const { caller } = paths;
  const open = new Map<number, { handle: Handle; appends: boolean; canMap: boolean }>();
  const created = new Map<Vnode | undefined, Handle>();
  let lastFd = 0;
  let writesRunning = 0;
  let lastWriteAt = 0;

  function takeCreated(vnode: Vnode | undefined): Handle | undefined {
    const handle = created.get(vnode);
    created.delete(vnode);
    return handle;
  }

  function add(handle: Handle, flags: number): [0, number] {
    do lastFd = (lastFd % LARGEST_FD) + 1;
    while (open.has(lastFd));
    open.set(lastFd, { handle, appends: (flags & APPEND_ONLY) === APPEND_ONLY, canMap: (flags & O_RDWR) !== 0 });
    return [0, lastFd];
  }

  function fileOf(fd: number) {
    const file = open.get(fd);
    if (!file) throw new AfsError('EBADF', `the kernel asked about an unknown handle, ${fd}`);
    return file;
  }

  async function flush(fd: number, fsync: boolean): Promise<[0]> {
    await (fsync ? writes.flush(fileOf(fd).handle, true) : writes.close(fileOf(fd).handle));
    return [0];
  }

  const operations = {
    async open(path, flags) {
      const opening = paths.use(path, async (node) => takeCreated(node.vnode) ?? files.open(caller, node, flags));
      return add(await opening.catch(lookAgainAfter('ENOENT')), flags);
    },

    /**
     * fuse-native's `create` keeps the flags from us, O_APPEND among them. Without it the kernel sends this and then
     * `open`, which gets the creator's handle: that one can write whatever the mode.
     */
    async mknod(path, mode) {
      const [parent, name] = await paths.place(path);
      if (typeToMake(mode) !== 'file') return tree.mknod(caller, parent, name, mode).then(() => [0]);
      const handle = await files.create(caller, parent, name, mode, O_EXCL).catch(lookAgainAfter('EEXIST'));
      created.set(handle.vnode, handle);
      setTimeout(() => takeCreated(handle.vnode) && void files.release(handle), CREATED_WAIT_MS).unref();
      return [0];
    },

    read: async (_, fd, target, _length, offset) => [await files.read(fileOf(fd).handle, offset, target)],

    async write(_, fd, data, length, offset) {
      const { handle, appends, canMap } = fileOf(fd);
      writesRunning++;
      try {
        await writes.write(handle, appends ? 'end' : offset, data, { mayBePage: canMap });
      } finally {
        writesRunning--;
        lastWriteAt = Date.now();
      }
      return [length];
    },

    fgetattr: async (_, fd) => [0, await paths.stat(fileOf(fd).handle.node)],

    async ftruncate(_, fd, size) {
      const { handle } = fileOf(fd);
      await metadata.setAttributes(caller, handle.node, { size }, handle);
      return [0];
    },

    flush: (_, fd) => flush(fd, false),
    fsync: (_, _dataOnly, fd) => flush(fd, true),

    async release(_, fd) {
      const { handle } = fileOf(fd);
      open.delete(fd);
      await files.release(handle);
      return [0];
    },
  } satisfies Partial<Operations>;

  return {
    operations,
    mayHaveMappings: () => [...open.values()].some(({ canMap }) => canMap),
    hasHadNoWriteFor: (milliseconds: number) => writesRunning === 0 && Date.now() - lastWriteAt >= milliseconds,
  };
}
