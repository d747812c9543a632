/** The operations on open files. */
import { constants } from 'node:fs';
import type { Operations } from '../../native/fuse-native.js';
import { AfsError, hasCode } from '../../protocol/errors.js';
import type { Handle } from '../../vfs/open-files.js';
import type { Vfs } from '../../vfs/vfs.js';
import type { Paths } from './paths.js';

const { O_APPEND, O_EXCL, O_WRONLY } = constants;
/** A mapping's pages are written through a descriptor too, and must go to their offsets. This kind cannot be mapped. */
const APPEND_ONLY = O_APPEND | O_WRONLY;
const LARGEST_FD = 2 ** 31 - 1;

/** On ESTALE the kernel looks the name up again, and then does what the flags of the `open` ask for. */
function lookAgainAfter(code: 'EEXIST' | 'ENOENT'): (error: unknown) => never {
  return (error) => {
    throw hasCode(error, code) ? new AfsError('ESTALE', 'another client has just changed the name') : error;
  };
}

export function fileOperations({ files, metadata }: Vfs, paths: Paths) {
  const { caller } = paths;
  const open = new Map<number, { handle: Handle; appends: boolean }>();
  let lastFd = 0;

  function add(handle: Handle, flags: number): [0, number] {
    do lastFd = (lastFd % LARGEST_FD) + 1;
    while (open.has(lastFd));
    open.set(lastFd, { handle, appends: (flags & APPEND_ONLY) === APPEND_ONLY });
    return [0, lastFd];
  }

  function fileOf(fd: number) {
    const file = open.get(fd);
    if (!file) throw new AfsError('EBADF', `the kernel asked about an unknown handle, ${fd}`);
    return file;
  }

  async function flush(fd: number, fsync: boolean): Promise<[0]> {
    await files.flush(fileOf(fd).handle, fsync);
    return [0];
  }

  return {
    async open(path, flags) {
      const node = await paths.node(path).catch(lookAgainAfter('ENOENT'));
      return add(await files.open(caller, node, flags), flags);
    },

    /** fuse-native keeps the flags from us, so O_EXCL may be among them. */
    async create(path, mode) {
      const [parent, name] = await paths.place(path);
      return add(await files.create(caller, parent, name, mode, O_EXCL).catch(lookAgainAfter('EEXIST')), 0);
    },

    read: async (_, fd, target, _length, offset) => [await files.read(fileOf(fd).handle, offset, target)],

    async write(_, fd, data, length, offset) {
      const { handle, appends } = fileOf(fd);
      await files.write(handle, appends ? 'end' : offset, data);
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
}
