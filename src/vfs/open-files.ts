import type { Author } from '../cache/dirty-data.js';
import type { ReadAhead } from '../cache/read-ahead.js';
import type { Vnode } from '../cache/vnode.js';
import type { AfsError } from '../protocol/errors.js';
import type { Caller } from './caller.js';
import { pathOf, type Node } from './node.js';

/** One opening of a file. It acts as its opener, with whatever token they hold at each call. */
export class Handle implements Author {
  readAhead: ReadAhead | undefined;
  /** The failed store that `write` last reported, and the one that `fsync` did. Those before the opening count. */
  toldByWrite: AfsError | undefined;
  toldByFsync: AfsError | undefined;

  constructor(
    readonly caller: Caller,
    readonly node: Node,
    readonly vnode: Vnode,
    readonly isWritable: boolean,
    /** It made the file, and may use it whatever the ACL and the mode say. */
    readonly isCreator: boolean,
  ) {
    this.toldByWrite = this.toldByFsync = vnode.storeError;
  }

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
  readonly dir: Vnode;
  readonly name: string;
  readonly caller: Caller;
}

/** Which files are open. The server does not know, and deletes a file with its last name. */
export class OpenFiles {
  readonly #files = new Map<Vnode, { handles: Set<Handle>; orphan?: Orphan }>();

  add(handle: Handle): Handle {
    const file = this.#files.get(handle.vnode) ?? { handles: new Set() };
    this.#files.set(handle.vnode, file);
    file.handles.add(handle);
    return handle;
  }

  /** Returns the name to remove, if this was the last handle of a removed file. */
  remove(handle: Handle): Orphan | undefined {
    const file = this.#files.get(handle.vnode);
    if (!file?.handles.delete(handle) || file.handles.size > 0) return undefined;
    this.#files.delete(handle.vnode);
    return file.orphan;
  }

  all(): Handle[] {
    return [...this.#files.values()].flatMap(({ handles }) => [...handles]);
  }

  handlesOf(vnode: Vnode): Iterable<Handle> {
    return this.#files.get(vnode)?.handles ?? [];
  }

  /** Whether the file is open, and has no `.__afs` name yet. */
  needsKeeping(vnode: Vnode): boolean {
    const file = this.#files.get(vnode);
    return file !== undefined && file.orphan === undefined;
  }

  /** Returns false if the file was closed in the meantime, so that the name is the caller's to remove. */
  adopt(vnode: Vnode, orphan: Orphan): boolean {
    const file = this.#files.get(vnode);
    if (file) file.orphan = orphan;
    return file !== undefined;
  }
}
