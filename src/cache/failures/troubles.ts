/** What each handle has yet to be told of bytes that were lost. `failed-stores.ts` has the rules. */
import type { LastingState, Values } from '../../lasting/state.js';
import { AfsError, type ErrnoName } from '../../protocol/errors.js';
import type { Vnode } from '../vnode.js';
import { isSameUser, type Author } from '../writing/unstored-writes.js';
import { Gap, type Extent } from './gap.js';

export interface Trouble {
  readonly gap: Gap;
  readonly error: AfsError;
  readonly isToldByWrite: boolean;
  readonly isToldByFsync: boolean;
}

interface Description extends Pick<Trouble, 'isToldByWrite' | 'isToldByFsync'> {
  code: ErrnoName;
  reason: string;
  extents: Extent[];
  wasAcknowledged: boolean;
}

export class Troubles {
  readonly #troubles = new WeakMap<Author, Trouble>();
  /** By the id of the handle. */
  readonly #lasting: Values<Description>;
  readonly #cleaner = new FinalizationRegistry<string>((key) => this.#lasting.delete(key));

  constructor(lasting: LastingState) {
    this.#lasting = lasting.values('trouble');
  }

  takeOver(handles: ReadonlyMap<number, Author>): void {
    for (const [key, { code, reason, extents, wasAcknowledged, ...told }] of this.#lasting.entries()) {
      const author = handles.get(Number(key));
      const gap = new Gap();
      gap.widen(extents, wasAcknowledged);
      if (author) this.#set(author, { gap, error: new AfsError(code, reason), ...told });
      else this.#lasting.delete(key);
    }
  }

  of(author: Author): Trouble | undefined {
    return this.#troubles.get(author);
  }

  areOn(vnode: Vnode): boolean {
    for (const author of vnode.writers ?? []) if (this.#troubles.has(author)) return true;
    return false;
  }

  /** Gives a trouble to each handle that the author has open for writing. `isTold` spares them a report by `write`. */
  add(
    vnode: Vnode,
    author: Author,
    error: AfsError,
    extents: readonly Extent[],
    wasAcknowledged: boolean,
    isTold: boolean,
  ) {
    for (const other of vnode.writers ?? []) {
      if (!isSameUser(other, author)) continue;
      const { gap = new Gap(), isToldByWrite = true } = this.#troubles.get(other) ?? {};
      gap.widen(extents, wasAcknowledged);
      this.#set(other, { gap, error, isToldByWrite: isTold && isToldByWrite, isToldByFsync: false });
    }
  }

  /** The author has a trouble, and is about to hear of it. Returns the reason. */
  tell(author: Author, byFsync = false): AfsError {
    const trouble = this.#troubles.get(author)!;
    this.#set(author, { ...trouble, isToldByWrite: true, isToldByFsync: trouble.isToldByFsync || byFsync });
    return trouble.error;
  }

  /** The author may not have heard what `fsync` was to tell it. */
  untell(author: Author): void {
    const trouble = this.#troubles.get(author);
    if (trouble) this.#set(author, { ...trouble, isToldByFsync: false });
  }

  /** These parts of the file have been written again, which ends the troubles that lack no others. */
  fill(vnode: Vnode, extents: readonly Extent[], isAppended: boolean, isMeant: (author: Author) => boolean): void {
    for (const author of vnode.writers ?? []) {
      const trouble = isMeant(author) ? this.#troubles.get(author) : undefined;
      if (!trouble) continue;
      trouble.gap.fill(extents, isAppended);
      if (!trouble.gap.isEmpty) {
        this.#set(author, trouble);
        continue;
      }
      this.#troubles.delete(author);
      this.#lasting.delete(String(author.id));
    }
  }

  #set(author: Author, trouble: Trouble): void {
    const isNew = !this.#troubles.has(author);
    this.#troubles.set(author, trouble);
    if (author.id === undefined) return;
    if (isNew) this.#cleaner.register(author, String(author.id));
    const { gap, error, ...told } = trouble;
    const { extents, wasAcknowledged } = gap;
    this.#lasting.set(String(author.id), {
      code: error.code,
      reason: error.message,
      extents,
      wasAcknowledged,
      ...told,
    });
  }
}
