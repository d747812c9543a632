import { LRUCache } from 'lru-cache';
import type { Cache } from '../cache/cache.js';
import type { Vnode } from '../cache/vnode.js';
import type { Volume } from '../cell/volume.js';
import { AfsError, hasCode } from '../protocol/errors.js';
import { fetchAcl, getVolumeStatus, setVolumeStatus, type VolumeChange, type VolumeStatus } from '../protocol/rxafs.js';
import { isDirectoryId, sameVnode, type StoreStatus } from '../protocol/status.js';
import { deniedByAcl, requireWritable, rightToStat, Want, type Access } from './access.js';
import type { Caller } from './caller.js';
import { mayUse, type LocalFiles } from './local-files.js';
import type { Namespace } from './namespace.js';
import { isMadeUp, type LocalFile, type MountNode, type Node } from './node.js';
import type { Handle, OpenFiles } from './open-files.js';
import type { Owners } from './owners.js';
import { requireLegalSize } from './writes.js';

export interface AttributeChange extends Omit<StoreStatus, 'fsync'> {
  size?: number;
}

/** In KiB. */
export interface Space {
  total: number;
  free: number;
}

/** What OpenAFS reports everywhere. We do so only outside any volume. */
const UNKNOWN_SPACE: Space = { total: 2 ** 31 - 1, free: 2 ** 31 - 1 };
const SPACE_MS = 1000;
const LATEST_TIME = 2 ** 32 - 1;

/** Attributes, access lists and volume status. */
export class Metadata {
  readonly #cache: Cache;
  readonly #access: Access;
  readonly #namespace: Namespace;
  readonly #openFiles: OpenFiles;
  readonly #owners: Owners;
  readonly #locals: LocalFiles;
  readonly #spaces = new LRUCache<string, Space>({ max: 100, ttl: SPACE_MS });

  constructor(
    cache: Cache,
    access: Access,
    namespace: Namespace,
    openFiles: OpenFiles,
    owners: Owners,
    locals: LocalFiles,
  ) {
    this.#cache = cache;
    this.#access = access;
    this.#namespace = namespace;
    this.#openFiles = openFiles;
    this.#owners = owners;
    this.#locals = locals;
  }

  /** Sees to it that the node's description is current, and that the caller may be shown it. */
  async stat(caller: Caller, node: Node): Promise<void> {
    if (isMadeUp(node) || node.kind === 'local' || (node.kind === 'mount' && isLeftAlone(node))) return;
    if (node.kind === 'mount' && !node.isFaked) return this.#namespace.reach(caller, node);
    const vnode = await this.#namespace.enter(node);
    try {
      await this.#access.requireStat(caller, vnode);
      if (this.mayHaveLostItsName(node, vnode)) await this.#cache.status.refetchGently(vnode, caller.principal);
    } catch (error) {
      // `fstat` goes on working. The kernel does not say which descriptor it is for.
      const isOpen = this.#openFiles.handlesOf(vnode).some(({ principal }) => principal === caller.principal);
      if (isOpen && hasCode(error, 'EACCES', 'ESTALE', 'ENETDOWN')) return;
      // A `stat` that lost a race with a local rename or unlink shows the file as it was.
      if (!hasCode(error, 'ESTALE') || !vnode.status || !this.#openFiles.wasRemovedHere(vnode)) throw error;
      await this.#access.require(caller, this.#cache.status.directoryOf(vnode), rightToStat(vnode.status));
    }
  }

  /**
   * Whether another client may have removed this open file. The server then breaks only its directory's callback, so the
   * file's own status still looks fresh.
   */
  mayHaveLostItsName({ name }: Node, vnode: Vnode): boolean {
    const { status, directories } = this.#cache;
    if (isDirectoryId(vnode) || status.isGone(vnode)) return false;
    const dir = status.directoryOf(vnode);
    if (dir.broken < vnode.statusReceived || this.#openFiles.handlesOf(vnode).length === 0) return false;
    const id = directories.peek(dir)?.get(name);
    return !id || !sameVnode(id, vnode);
  }

  /** As `access(2)`. */
  async access(caller: Caller, node: Node, wanted: number): Promise<void> {
    if (wanted === 0 || (isMadeUp(node) && !(wanted & Want.WRITE))) return;
    if (node.kind === 'local') return this.#requireUse(caller, node.file);
    await this.#access.requireAccess(caller, await this.#namespace.enter(node), wanted);
  }

  /** Through a handle, a file may be truncated whatever its mode has become. */
  async setAttributes(caller: Caller, node: Node, { size, ...change }: AttributeChange, handle?: Handle) {
    const { status, writer } = this.#cache;
    const { principal } = handle ?? caller;
    if (change.mtime !== undefined) change.mtime = Math.min(Math.max(change.mtime, 0), LATEST_TIME);
    if (node.kind === 'local') {
      await this.#requireUse(caller, node.file);
      return this.#locals.change(node.file, change);
    }
    const vnode = await this.#namespace.enter(node);
    requireWritable(vnode);
    if (!vnode.status) await status.validate(vnode, principal);
    if (size !== undefined) {
      requireLegalSize(size);
      if (!handle) await this.#access.requireAccess(caller, vnode, Want.WRITE);
      await writer.truncate(vnode, handle ?? caller, size);
    }
    if (change.owner !== undefined) change.owner = this.#owners.meantBy(caller, vnode, change.owner);
    if (Object.values(change).some((value) => value !== undefined)) await writer.setStatus(vnode, principal, change);
    else if (size === undefined) await this.stat(caller, node);
  }

  /** The volume's quota, or its partition where that is the tighter limit. It neither fails nor waits for the dead. */
  async space(caller: Caller, node: Node): Promise<Space> {
    const volume = node.vnode?.home;
    if (!volume?.preferredServer) return UNKNOWN_SPACE;
    const key = `${caller.principal} ${volume.cell.name} ${volume.id}`;
    let space = this.#spaces.get(key);
    if (!space) {
      space = await this.volumeStatus(caller, volume).then(spaceOf, () => UNKNOWN_SPACE);
      this.#spaces.set(key, space);
    }
    return space;
  }

  async volumeStatus(caller: Caller, volume: Volume): Promise<VolumeStatus> {
    return (await this.#cache.runner.onVolume(volume, caller.principal, getVolumeStatus(volume.id))).value;
  }

  async setVolumeStatus(caller: Caller, volume: Volume, change: VolumeChange): Promise<void> {
    await this.#cache.runner.onVolume(volume, caller.principal, setVolumeStatus(volume.id, change));
  }

  /** The ACL of a directory, or of the one that a file is in, as text. */
  async fetchAcl(caller: Caller, vnode: Vnode): Promise<string> {
    return (await this.#cache.runner.onVolume(vnode.home, caller.principal, fetchAcl(vnode))).value;
  }

  async storeAcl(caller: Caller, dir: Vnode, text: string): Promise<void> {
    if (!isDirectoryId(dir)) throw new AfsError('ENOTDIR', 'only a directory has an access list');
    requireWritable(dir);
    await this.#cache.editor.storeAcl(dir, caller.principal, text);
  }

  async #requireUse(caller: Caller, file: LocalFile): Promise<void> {
    if (!mayUse(caller, await this.#access.rightsOn(caller, file.directory), file)) throw deniedByAcl();
  }
}

/** A faked mount point is not entered for the sake of `stat`, nor waited for once it has been. */
function isLeftAlone({ isFaked, vnode }: MountNode): boolean {
  return isFaked && !vnode?.home.preferredServer;
}

function spaceOf({ maxQuota, blocksInUse, partitionBlocks, partitionBlocksAvailable }: VolumeStatus): Space {
  if (maxQuota <= 0) return { total: partitionBlocks, free: partitionBlocksAvailable };
  return { total: maxQuota, free: Math.max(0, Math.min(maxQuota - blocksInUse, partitionBlocksAvailable)) };
}
