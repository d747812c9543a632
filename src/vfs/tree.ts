import { randomBytes } from 'node:crypto';
import type { Cache } from '../cache/cache.js';
import type { Vnode } from '../cache/vnode.js';
import { AfsError, hasCode, messageOf } from '../protocol/errors.js';
import { looksLikeMountPoint, MOUNT_POINT_MODE } from '../protocol/mount-point.js';
import { Right } from '../protocol/rights.js';
import { LINK_LIMIT } from '../protocol/rxafs.js';
import type { StoreStatus } from '../protocol/status.js';
import { requireWritable, type Access } from './access.js';
import type { Caller } from './caller.js';
import { plainNode, requireLegalLength, type Namespace } from './namespace.js';
import type { Node, PlainNode } from './node.js';
import type { OpenFiles, Orphan } from './open-files.js';

const LINK_MODE = 0o755;

function initialStatus(caller: Caller, mode: number): StoreStatus {
  return { mode: mode & 0o7777, group: caller.gid, mtime: Math.floor(Date.now() / 1000) };
}

/** The server says EEXIST where POSIX programs look for ENOTEMPTY. */
function asNotEmpty(error: unknown): never {
  throw hasCode(error, 'EEXIST') ? new AfsError('ENOTEMPTY', 'the directory is not empty') : error;
}

/** Adds, removes and moves names. Rights are checked here first, since a server slows down a client that it refuses. */
export class Tree {
  readonly #cache: Cache;
  readonly #access: Access;
  readonly #namespace: Namespace;
  readonly #openFiles: OpenFiles;

  constructor(cache: Cache, access: Access, namespace: Namespace, openFiles: OpenFiles) {
    this.#cache = cache;
    this.#access = access;
    this.#namespace = namespace;
    this.#openFiles = openFiles;
  }

  /** Rejects with EEXIST if the name is taken, even by another client at the same moment. */
  async createFile(caller: Caller, parent: Node, name: string, mode: number): Promise<PlainNode> {
    const dir = await this.#changeable(caller, parent, name, Right.INSERT);
    const vnode = await this.#cache.editor.createFile(dir, caller.principal, name, initialStatus(caller, mode));
    return plainNode(parent, name, vnode);
  }

  async mkdir(caller: Caller, parent: Node, name: string, mode: number): Promise<PlainNode> {
    const dir = await this.#changeable(caller, parent, name, Right.INSERT);
    const vnode = await this.#cache.editor.makeDir(dir, caller.principal, name, initialStatus(caller, mode));
    return plainNode(parent, name, vnode);
  }

  /** Text such as `#volume.` makes a mount point. The node that is returned shows it as the link that it is. */
  async symlink(caller: Caller, parent: Node, name: string, text: string): Promise<PlainNode> {
    if (text.length > LINK_LIMIT) throw new AfsError('ENAMETOOLONG', `a link can have ${LINK_LIMIT} bytes at most`);
    const dir = await this.#changeable(caller, parent, name, Right.INSERT);
    const initial = initialStatus(caller, looksLikeMountPoint(text) ? MOUNT_POINT_MODE : LINK_MODE);
    return plainNode(parent, name, await this.#cache.editor.symlink(dir, caller.principal, name, text, initial));
  }

  async link(caller: Caller, node: Node, parent: Node, name: string): Promise<PlainNode> {
    const file = await this.#namespace.enter(node);
    const dir = await this.#changeable(caller, parent, name, Right.INSERT);
    const { parent: home } = await this.#cache.status.validate(file, caller.principal);
    if (file.home !== dir.home || home.vnode !== dir.vnode) {
      throw new AfsError('EXDEV', "a file's names must all be in one directory");
    }
    await this.#cache.editor.link(dir, caller.principal, name, file);
    await this.#cache.status.validate(file, caller.principal);
    return plainNode(parent, name, file);
  }

  /** Removes a file, a link or a mount point. An open file lives on under a `.__afs` name. */
  async unlink(caller: Caller, parent: Node, name: string): Promise<void> {
    const { editor } = this.#cache;
    const dir = await this.#changeable(caller, parent, name, Right.DELETE);
    const wasKept = await this.#keepIfOpen(caller, dir, name, (kept) =>
      editor.rename(dir, name, dir, kept, caller.principal),
    );
    if (!wasKept) await editor.remove(dir, caller.principal, name, 'file');
  }

  async rmdir(caller: Caller, parent: Node, name: string): Promise<void> {
    const dir = await this.#changeable(caller, parent, name, Right.DELETE);
    // It may hold a `.__afs` name that is just being removed.
    await (await this.#entry(caller, dir, name))?.lock.shared(() => Promise.resolve());
    await this.#cache.editor.remove(dir, caller.principal, name, 'directory').catch(asNotEmpty);
  }

  async rename(caller: Caller, parent: Node, name: string, newParent: Node, newName: string): Promise<void> {
    const { editor } = this.#cache;
    const [from, to] = [await this.#namespace.enterDirectory(parent), await this.#namespace.enterDirectory(newParent)];
    if (from.home !== to.home) throw new AfsError('EXDEV', 'a rename cannot leave its volume');
    await this.#changeable(caller, parent, name, Right.DELETE);
    await this.#changeable(caller, newParent, newName, Right.INSERT);
    const moved = await this.#entry(caller, from, name);
    if (moved && moved === (await this.#entry(caller, to, newName))) return;
    // Others must never find the new name on a file whose contents are still on their way.
    if (moved) await this.#cache.writer.flush(moved);
    // A second name rather than a move aside, so that `newName` is never missing.
    await this.#keepIfOpen(caller, to, newName, (kept, file) => editor.link(to, caller.principal, kept, file));
    await editor.rename(from, name, to, newName, caller.principal).catch(asNotEmpty);
  }

  /** Never rejects, since nobody is waiting. */
  async removeOrphan({ dir, name, caller }: Orphan): Promise<void> {
    await this.#cache.editor.remove(dir, caller.principal, name, 'file').catch((error: unknown) => {
      if (!hasCode(error, 'ENOENT')) this.#cache.log.warn(`Left ${name} in ${dir.key}: ${messageOf(error)}`);
    });
  }

  /** If `name` is an open file, has `keep` give it a `.__afs` name. Returns whether that was done. */
  async #keepIfOpen(caller: Caller, dir: Vnode, name: string, keep: (kept: string, file: Vnode) => Promise<void>) {
    const file = await this.#entry(caller, dir, name);
    if (!file || !this.#openFiles.needsKeeping(file)) return false;
    const orphan = { dir, name: `.__afs${randomBytes(4).toString('hex').toUpperCase()}`, caller };
    try {
      await keep(orphan.name, file);
    } catch (error) {
      // A caller who may delete but not insert, or whose volume is full, must still be able to remove the file.
      if (hasCode(error, 'EACCES', 'EDQUOT', 'ENOSPC', 'EFBIG')) return false;
      throw error;
    }
    if (!this.#openFiles.adopt(file, orphan)) await this.removeOrphan(orphan);
    return true;
  }

  /** The vnode that a name stands for, if we have one. */
  async #entry(caller: Caller, dir: Vnode, name: string): Promise<Vnode | undefined> {
    const id = (await this.#namespace.directory(caller, dir)).directory.get(name);
    return id && this.#cache.status.peek(dir.home, id);
  }

  async #changeable(caller: Caller, parent: Node, name: string, right: number): Promise<Vnode> {
    requireLegalLength(name);
    const dir = await this.#namespace.enterDirectory(parent);
    requireWritable(dir);
    await this.#access.require(caller, dir, right);
    return dir;
  }
}
