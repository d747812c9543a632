import type { Shelf, Slot } from '../lasting/state.js';
import { AfsError } from '../protocol/errors.js';
import { Handle } from '../vfs/open-files.js';
import type { Vfs } from '../vfs/vfs.js';
import type { Inode } from './loans/inode.js';
import type { Inodes } from './loans/inodes.js';
import type { Loans } from './loans/loans.js';
import type { MappedWrites } from './mapped-writes.js';

export interface OpenFile {
  readonly handle: Handle;
  readonly inode: Inode;
  /** The file's generation when we answered `open`, at which the kernel drops any older pages. */
  readonly openedAt: number;
  /** A signal ended a wait for the server. */
  wasInterrupted: boolean;
  readonly record: Slot;
}

/** The kernel's open files, by the number that it knows them by. */
export class OpenTable {
  readonly #inodes: Inodes;
  readonly #loans: Loans;
  readonly #mapped: MappedWrites;
  readonly #shelf: Shelf;
  readonly #files = new Map<number, OpenFile>();

  constructor(vfs: Vfs, inodes: Inodes, loans: Loans, mapped: MappedWrites) {
    this.#inodes = inodes;
    this.#loans = loans;
    this.#mapped = mapped;
    this.#shelf = vfs.lasting.shelf('handle');
  }

  /**
   * @param mayMap whether it is open for both reading and writing, as a mapping that writes needs.
   * @param serial of the request that it answers.
   */
  add(handle: Handle, inode: Inode, mayMap: boolean, serial: number): number {
    const { caller, vnode, isWritable, isCreator } = handle;
    const numbers = [inode.id, caller.uid, caller.gid, +isWritable, +isCreator, +mayMap, vnode.generation, serial];
    return this.#enter(handle, inode, vnode.generation, this.#shelf.put(numbers, caller.principal));
  }

  /** Returns the handles that the last serving process had, by their numbers. */
  takeOver(): Map<number, Handle> {
    const handles = new Map<number, Handle>();
    for (const slot of this.#shelf.takeInherited()) {
      const [inodeId = 0, uid = 0, gid = 0, isWritable, isCreator, mayMap, openedAt = 0] = slot.numbers;
      const inode = this.#inodes.withId(inodeId);
      if (!inode) {
        slot.drop();
        continue;
      }
      const { node } = inode;
      const handle = new Handle(
        { uid, gid, principal: slot.text },
        node,
        node.vnode!,
        isWritable === 1,
        isCreator === 1,
      );
      handles.set(this.#enter(handle, inode, openedAt, slot), handle);
      if (isWritable) this.#mapped.noteAuthor(inode, handle, mayMap ? 'may map' : 'has written');
    }
    return handles;
  }

  /** The handle that was made for the request with this serial number. */
  madeFor(serial: number): OpenFile | undefined {
    return [...this.#files.values()].find(({ record }) => record.numbers.at(-1) === serial);
  }

  anyOf(inode: Inode): OpenFile | undefined {
    return inode.openCount > 0 ? [...this.#files.values()].find((file) => file.inode === inode) : undefined;
  }

  get(id: number): OpenFile {
    const file = this.#files.get(id);
    if (!file) throw new AfsError('EBADF', `the kernel asked about an unknown handle, ${id}`);
    // Only a request on the handle proves that the kernel has acted on our reply to `open`.
    this.#loans.pages.noteSince(file.inode, file.openedAt);
    return file;
  }

  remove(id: number): void {
    const file = this.#files.get(id);
    if (!file) return;
    this.#files.delete(id);
    file.record.drop();
    this.#inodes.countOpen(file.inode, -1);
  }

  #enter(handle: Handle, inode: Inode, openedAt: number, record: Slot): number {
    const id = (handle.id = record.id);
    this.#inodes.countOpen(inode, 1);
    this.#files.set(id, { handle, inode, openedAt, wasInterrupted: false, record });
    return id;
  }
}
