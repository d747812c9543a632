import type { ReadAhead } from '../cache/reading/read-ahead.js';
import type { Vnode } from '../cache/vnode.js';
import type { Author } from '../cache/writing/unstored-writes.js';
import type { Caller } from './caller.js';
import { pathOf, type Node } from './node.js';

/** One opening of a file. It acts as its opener, with whatever token they hold at each call. */
export class Handle implements Author {
  readAhead: ReadAhead | undefined;
  /** Set by the front end. */
  id: number | undefined;

  constructor(
    readonly caller: Caller,
    readonly node: Node,
    readonly vnode: Vnode,
    readonly isWritable: boolean,
    /** It made the file, so the right to insert is all that it needs, whatever the mode. */
    readonly isCreator: boolean,
  ) {}

  get principal(): string {
    return this.caller.principal;
  }

  get uid(): number {
    return this.caller.uid;
  }

  path(): string {
    return pathOf(this.node);
  }
}

/** The `.__afs` name that keeps a removed file on the server, and who may take it away. */
export interface Orphan {
  readonly file: Vnode;
  readonly dir: Vnode;
  readonly name: string;
  readonly caller: Caller;
}

/** Keeps a file on the server for an `open` that is under way, and gives no right to it. */
export class Hold {
  constructor(readonly vnode: Vnode) {}
}

/** Which files are open. The server does not know, and deletes a file with its last name. */
export class OpenFiles {
  readonly #files = new Map<Vnode, { users: Set<Handle | Hold>; orphan?: Orphan; suspected?: Orphan[] }>();
  readonly #removals = new Map<Vnode, Promise<unknown>>();
  readonly #removed = new WeakSet<Vnode>();

  add<User extends Handle | Hold>(user: User): User {
    const file = this.#files.get(user.vnode) ?? { users: new Set() };
    this.#files.set(user.vnode, file);
    file.users.add(user);
    if (user instanceof Handle && user.isWritable) (user.vnode.writers ??= new Set()).add(user);
    return user;
  }

  isBeingRemoved(vnode: Vnode): boolean {
    return this.#removals.has(vnode);
  }

  /** A removal that is already on its way cannot be stopped, so this waits to see it through. */
  async hold(vnode: Vnode): Promise<Hold> {
    while (this.isBeingRemoved(vnode)) await this.#removals.get(vnode);
    return this.add(new Hold(vnode));
  }

  /** Returns the names to remove, if this was the last user of a removed file. */
  remove(user: Handle | Hold): readonly Orphan[] {
    if (user instanceof Handle) user.vnode.writers?.delete(user);
    const file = this.#files.get(user.vnode);
    if (!file?.users.delete(user) || file.users.size > 0) return [];
    this.#files.delete(user.vnode);
    const { orphan, suspected = [] } = file;
    return orphan ? [orphan, ...suspected] : suspected;
  }

  all(): Handle[] {
    return [...this.#files.keys()].flatMap((vnode) => this.handlesOf(vnode));
  }

  handlesOf(vnode: Vnode): Handle[] {
    return [...(this.#files.get(vnode)?.users ?? [])].filter((user) => user instanceof Handle);
  }

  /** Whether the file is open, and has no `.__afs` name yet. */
  needsKeeping(vnode: Vnode): boolean {
    const file = this.#files.get(vnode);
    return file !== undefined && file.orphan === undefined;
  }

  /** Whether the file lives on under a `.__afs` name. */
  isKept(vnode: Vnode): boolean {
    return this.#files.get(vnode)?.orphan !== undefined;
  }

  hasNamesToRemove(vnode: Vnode): boolean {
    const file = this.#files.get(vnode);
    return (file?.orphan ?? file?.suspected) !== undefined;
  }

  isKeptAs(vnode: Vnode, name: string): boolean {
    return this.#files.get(vnode)?.orphan?.name === name;
  }

  /** The file must be held. */
  adopt(orphan: Orphan): void {
    this.#files.get(orphan.file)!.orphan = orphan;
  }

  /** For a name that the file may have been given, by a call whose reply was lost. The file must be held. */
  suspect(orphan: Orphan): void {
    (this.#files.get(orphan.file)!.suspected ??= []).push(orphan);
  }

  /** Runs the call that takes away a name of a file that is not being kept. */
  async removing(vnode: Vnode, call: () => Promise<void>): Promise<void> {
    this.#removed.add(vnode);
    // A store that goes on behind a `close` would fail, and leave a rescue of a file that nobody wants.
    const stored = vnode.writes?.queued ?? vnode.writes?.running;
    const removal = stored ? stored.then(call) : call();
    const settled: Promise<unknown> = Promise.allSettled([removal, this.#removals.get(vnode)]).then(
      () => this.#removals.get(vnode) === settled && this.#removals.delete(vnode),
    );
    this.#removals.set(vnode, settled);
    return removal;
  }

  /** For a file that turns out to be gone: whether that was this client's doing. */
  wasRemovedHere(vnode: Vnode): boolean {
    return this.#removed.has(vnode);
  }
}
