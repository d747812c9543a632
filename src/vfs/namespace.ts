import type { Cache } from '../cache/cache.js';
import type { Directory } from '../cache/directory-cache.js';
import type { StatusCache } from '../cache/status-cache.js';
import type { Vnode } from '../cache/vnode.js';
import { AfsError, hasCode, malformed } from '../protocol/errors.js';
import { isMountPoint, parseMountPoint } from '../protocol/mount-point.js';
import { Right } from '../protocol/rights.js';
import { LINK_LIMIT, NAME_LIMIT } from '../protocol/rxafs.js';
import { isDirectoryId, sameVnode, type VnodeId } from '../protocol/status.js';
import type { Access } from './access.js';
import type { Caller } from './caller.js';
import type { DynamicRoot } from './dynamic-root.js';
import type { Mounts } from './mounts.js';
import type { Node, PlainNode } from './node.js';
import { defaultSysname, endsInSys, expandSys } from './sysnames.js';

/** How often a look-up starts again because its file was replaced under it. */
const RACE_LIMIT = 50;

export function requireLegalLength(name: string): void {
  if (name.length > NAME_LIMIT) throw new AfsError('ENAMETOOLONG', `a name can have ${NAME_LIMIT} bytes at most`);
}

/** The node for a file, directory or plain link that `parent` holds. */
export function plainNode(parent: Node, name: string, vnode: Vnode): PlainNode {
  const scope = scopeWithin(parent, name);
  const key = isDirectoryId(vnode) ? `${scope}|${vnode.key}` : vnode.key;
  vnode.lastName = name;
  return { kind: 'plain', key, name, parent, vnode, scope };
}

/** The vnode of an entry in `dir`, if its cached status is all that `plainNode` needs. The caller checks the rights. */
export function plainEntryAtHand(status: StatusCache, dir: Vnode, id: VnodeId): Vnode | undefined {
  const vnode = status.peek(dir.home, id);
  if (!vnode || !status.isFresh(vnode) || isMountPoint(vnode.status!)) return undefined;
  return isDirectoryId(id) || sameVnode(vnode.status!.parent, dir) ? vnode : undefined;
}

/** `@sys` is a second way into a directory, just as a mount point is. */
function scopeWithin(parent: Node, name: string): string {
  if (endsInSys(name)) return `${parent.key}/${name}`;
  return parent.kind === 'plain' ? parent.scope : parent.key;
}

/** Leads from names to nodes, one step at a time. */
export class Namespace {
  /** What `@sys` stands for, in order of preference. */
  sysnames: readonly string[] = [defaultSysname()];
  readonly #cache: Cache;
  readonly #access: Access;
  readonly #mounts: Mounts;
  readonly #dynamicRoot: DynamicRoot;

  constructor(cache: Cache, access: Access, mounts: Mounts, dynamicRoot: DynamicRoot) {
    this.#cache = cache;
    this.#access = access;
    this.#mounts = mounts;
    this.#dynamicRoot = dynamicRoot;
  }

  /** The vnode behind a node, going into a mount point if it is one. Rejects if the node is made up or hidden. */
  async enter(node: Node): Promise<Vnode> {
    if (node.kind === 'plain') return node.vnode;
    if (node.kind === 'mount') return this.#mounts.follow(node);
    if (node.kind === 'hidden') throw new AfsError('EACCES', 'permission denied: the file may be listed but not read');
    throw new AfsError('EROFS', 'the dynamic root is not in any volume');
  }

  /** As `enter`, for a node that must be a directory. */
  async enterDirectory(node: Node): Promise<Vnode> {
    const vnode = node.kind === 'hidden' || node.kind === 'alias' ? undefined : await this.enter(node);
    if (!vnode || !isDirectoryId(vnode)) throw new AfsError('ENOTDIR', `${node.name} is not a directory`);
    return vnode;
  }

  /**
   * Returns nothing only if a valid directory lacks the name. The node's attributes are current and may be shown.
   * With `follow: false`, a mount point's target is not contacted. `prepare` runs on what was found, and the look-up
   * starts again if that finds the file gone.
   */
  async lookup(caller: Caller, parent: Node, name: string, options: LookupOptions = {}): Promise<Node | undefined> {
    requireLegalLength(name);
    if (parent.kind === 'dynamic root') return this.#dynamicRoot.lookup(name);
    const node = await (parent.kind === 'volumes'
      ? this.#dynamicRoot.lookupVolume(parent, name)
      : this.#lookupStored(caller, parent, name, options));
    if (node?.kind === 'mount' && (!node.isFaked || parent.kind === 'volumes') && options.follow !== false) {
      await this.#cache.status.validate(await this.#mounts.follow(node), caller.principal);
    }
    return node;
  }

  /** The names in a directory that the caller may list. */
  async directory(caller: Caller, dir: Vnode): Promise<{ directory: Directory; rights: number }> {
    const rights = await this.#access.require(caller, dir, Right.LOOKUP);
    return { directory: await this.#cache.directories.get(dir, caller.principal), rights };
  }

  async readlink(caller: Caller, node: Node): Promise<string> {
    if (node.kind === 'alias') return node.target;
    const vnode = await this.enter(node);
    await this.#access.requireStat(caller, vnode);
    if (vnode.status!.type !== 'symlink') throw new AfsError('EINVAL', `${node.name} is not a symbolic link`);
    return this.#linkText(caller, vnode);
  }

  async #lookupStored(caller: Caller, parent: Node, name: string, { prepare }: LookupOptions) {
    const dir = await this.enterDirectory(parent);
    for (let tries = 1; ; tries++) {
      const { directory, rights } = await this.directory(caller, dir);
      const stored = endsInSys(name) ? expandSys(name, this.sysnames).find((other) => directory.get(other)) : name;
      const id = stored === undefined ? undefined : directory.get(stored);
      if (!id) return undefined;
      const vnode = this.#cache.status.vnode(dir.home, id);
      try {
        if (!(await this.#validateEntry(caller, dir, directory, stored!, vnode, rights))) {
          return { kind: 'hidden', key: `hidden|${vnode.key}`, name, parent, vnode: undefined } satisfies Node;
        }
        const node = await this.#nodeFor(caller, parent, name, vnode);
        await prepare?.(node);
        return node;
      } catch (error) {
        if (!hasCode(error, 'ESTALE') || tries === RACE_LIMIT) throw error;
        this.#cache.status.invalidate(dir, 'outcome unknown');
      }
    }
  }

  /** Returns whether the caller may see the entry's status. */
  async #validateEntry(caller: Caller, dir: Vnode, directory: Directory, name: string, vnode: Vnode, rights: number) {
    const { status, scans } = this.#cache;
    const isDirectory = isDirectoryId(vnode);
    // A file that was moved here still names the directory that it left, whose ACL would then be applied to it.
    if (!isDirectory && vnode.status && !sameVnode(vnode.status.parent, dir)) status.invalidate(vnode, 'relinked');
    if (rights & Right.READ || isDirectory || vnode.status?.type === 'symlink') {
      if (!status.isFresh(vnode) && !vnode.fetchingStatus) scans.noteStatusMiss(dir, directory, name, caller.principal);
      await status.validate(vnode, caller.principal);
      return true;
    }
    try {
      await status.refetchGently(vnode, caller.principal);
      return true;
    } catch (error) {
      if (hasCode(error, 'EACCES')) return false;
      throw error;
    }
  }

  async #nodeFor(caller: Caller, parent: Node, name: string, vnode: Vnode): Promise<Node> {
    if (!isMountPoint(vnode.status!)) return plainNode(parent, name, vnode);
    const target = parseMountPoint(await this.#linkText(caller, vnode));
    return this.#mounts.nodeFor(`${scopeWithin(parent, name)}>${vnode.key}`, parent, name, target, vnode);
  }

  async #linkText(caller: Caller, vnode: Vnode): Promise<string> {
    if (vnode.linkText !== undefined) return vnode.linkText;
    const { length } = vnode.status!;
    if (length > LINK_LIMIT + 1) throw malformed(`link: ${length} bytes long`);
    const bytes = Buffer.alloc(length);
    const count = await this.#cache.reader.read(vnode, caller.principal, 0, bytes);
    return (vnode.linkText = bytes.toString('latin1', 0, count).split('\0', 1)[0]!);
  }
}

interface LookupOptions {
  follow?: boolean;
  prepare?: (node: Node) => Promise<void>;
}
