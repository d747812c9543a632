/**
 * Pages that were changed through a mapping. All users of a file share its pages, and the kernel writes one out through
 * whichever handle was mapped last (`fuse_write_file_get`), with no word of whose bytes are in it. So a page is stored
 * only if each user who may have changed it has the right to store it. Otherwise it is rescued, and reported to them all.
 * While the server cannot say, the page is taken and held, and `cache/writing/coauthors.ts` asks again before it is stored.
 */
import { deniedToCoauthor, mayStore } from '../cache/writing/coauthors.js';
import { isSameUser } from '../cache/writing/unstored-writes.js';
import { hasCode } from '../protocol/errors.js';
import type { Handle } from '../vfs/open-files.js';
import type { Vfs } from '../vfs/vfs.js';
import type { Inode } from './loans/inode.js';
import type { Loans } from './loans/loans.js';

/** How bytes of a handle's may be in the pages: through a mapping, or left there by `write`. */
type Role = 'may map' | 'has written';

export class MappedWrites {
  readonly #vfs: Vfs;
  readonly #loans: Loans;
  readonly #authors = new Map<Inode, Map<Handle, Role>>();

  constructor(vfs: Vfs, loans: Loans) {
    this.#vfs = vfs;
    this.#loans = loans;
  }

  noteAuthor(inode: Inode, handle: Handle, role: Role): void {
    const authors = this.#authors.get(inode) ?? new Map<Handle, Role>();
    if (!authors.has(handle)) this.#authors.set(inode, authors.set(handle, role));
  }

  /** `released` ends when the handle's bytes are stored or refused. Refused ones are in the pages until those go. */
  async noteClosed(inode: Inode, handle: Handle, released: Promise<void> | undefined): Promise<void> {
    const authors = this.#authors.get(inode);
    if (!authors?.has(handle)) return released;
    authors.set(handle, 'has written');
    await released;
    await inode.pagesReturned;
    authors.delete(handle);
    if (authors.size === 0) this.#authors.delete(inode);
  }

  /** Takes pages, which the caller may reuse as soon as this has been called. Returns the handle that has them. */
  async write(inode: Inode, guessed: Handle, offset: number, data: Buffer): Promise<Handle> {
    const { writes } = this.#vfs;
    const authors = [...(this.#authors.get(inode) ?? [])];
    if (authors.every(([handle]) => isSameUser(handle, guessed))) {
      await writes.write(guessed, offset, data, { mayBePage: true });
      return guessed;
    }
    const bytes = Buffer.from(data);
    const handles = authors.map(([handle]) => handle);
    const mappers = authors.filter(([, role]) => role === 'may map').map(([handle]) => handle);
    const verdicts = await Promise.all(handles.map((handle) => this.#mayStore(handle)));
    const areOneUser = this.#areOneUser(handles);
    if (verdicts.every(Boolean) || areOneUser) {
      const chosen = [guessed, ...mappers].find((handle) => verdicts[handles.indexOf(handle)]) ?? guessed;
      const coauthors = areOneUser ? [] : handles.filter((handle) => !isSameUser(handle, chosen));
      await writes.write(chosen, offset, bytes, { mayBePage: true, coauthors });
      return chosen;
    }
    const error = deniedToCoauthor();
    const told = [guessed, ...mappers];
    const logins = told.filter((handle, i) => told.findIndex((other) => isSameUser(handle, other)) === i);
    await Promise.all(logins.map((handle) => writes.refuse(handle, offset, bytes, error)));
    throw error;
  }

  /** Has the kernel hand over every page that it has not yet written. Returns when it has. */
  async collectAll(): Promise<void> {
    const mapped = [...this.#authors].filter(([, authors]) => [...authors.values()].includes('may map'));
    await Promise.all(mapped.map(([inode]) => this.#loans.pages.recall(inode)));
  }

  /** True also if there is no telling now. */
  #mayStore(handle: Handle): Promise<boolean> {
    return this.#vfs.access.rightsOn(handle.caller, handle.vnode).then(
      (rights) => mayStore(handle, rights),
      (error: unknown) => !hasCode(error, 'EACCES'),
    );
  }

  /** As with two logins of one person, of which the older has lost its token. */
  #areOneUser(handles: Handle[]): boolean {
    const cell = handles[0]!.vnode.home.cell.name;
    const tokens = handles.flatMap(({ principal }) => this.#vfs.tokens.list(principal));
    const ids = tokens.filter((token) => token.cell === cell).map(({ viceId }) => viceId);
    return new Set(handles.map(({ uid }) => uid)).size === 1 && new Set(ids).size <= 1;
  }
}
