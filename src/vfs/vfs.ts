import { EventEmitter } from 'node:events';
import type { Cache } from '../cache/cache.js';
import type { Vnode } from '../cache/vnode.js';
import type { Cells } from '../cell/cells.js';
import type { Pags } from '../cell/pags/pags.js';
import type { Servers } from '../cell/servers/servers.js';
import type { Tokens } from '../cell/tokens.js';
import type { Volumes } from '../cell/volumes.js';
import type { Settings } from '../config/settings.js';
import type { LastingState } from '../lasting/state.js';
import { Access } from './access.js';
import { Descriptions } from './attributes.js';
import type { Visitor } from './audience.js';
import type { Caller } from './caller.js';
import { DynamicRoot } from './dynamic-root.js';
import { Files } from './files.js';
import { InodeNumbers } from './inode-numbers.js';
import { LastSeen } from './last-seen.js';
import { LastingNodes } from './lasting-nodes.js';
import { LastingOrphans } from './lasting-orphans.js';
import { Leases } from './leases.js';
import { Listings } from './listing.js';
import { LocalFiles } from './local-files.js';
import { Locks } from './locking/locks.js';
import { Metadata } from './metadata.js';
import { Mounts } from './mounts.js';
import { Namespace } from './namespace.js';
import type { Node } from './node.js';
import { OpenFiles, type Handle } from './open-files.js';
import { Owners } from './owners.js';
import { Shortcuts } from './shortcuts.js';
import { Tree } from './tree.js';
import { Writes } from './writes.js';

export interface VfsParts {
  cells: Cells;
  servers: Servers;
  volumes: Volumes;
  tokens: Tokens;
  pags: Pags;
  cache: Cache;
  lasting: LastingState;
}

/** The file system, put together. Emits `meaningChanged` when any name or attribute may now have another answer. */
export class Vfs extends EventEmitter<{ meaningChanged: [] }> implements VfsParts {
  readonly cells: Cells;
  readonly servers: Servers;
  readonly volumes: Volumes;
  readonly tokens: Tokens;
  readonly pags: Pags;
  readonly cache: Cache;
  readonly lasting: LastingState;

  readonly root: Node;
  readonly locals: LocalFiles;
  readonly lastingNodes: LastingNodes;
  readonly inodeNumbers: InodeNumbers;
  readonly owners: Owners;
  readonly descriptions: Descriptions;
  readonly lastSeen: LastSeen;
  readonly access: Access;
  readonly namespace: Namespace;
  readonly listings: Listings;
  readonly metadata: Metadata;
  readonly tree: Tree;
  readonly files: Files;
  readonly writes: Writes;
  readonly locks: Locks;
  readonly leases: Leases;
  readonly shortcuts: Shortcuts;

  /** Until `takeOver`, if there is anything to take over. Nobody knows before then what the kernel has been lent. */
  takingOver: Promise<void> | undefined;
  readonly #openFiles = new OpenFiles();
  #onTakenOver: (() => void) | undefined;

  /** Set by the front end. Returns when the kernel has dropped what it was told to, or a short while has passed. */
  settle: () => Promise<void> = () => Promise.resolve();
  /** Set by the front end. A process has begun a PAG, and keeps the working directory and descriptors that it had. */
  noteNewPag: (pid: number, visitor: Visitor) => Promise<void> = () => Promise.resolve();

  constructor(settings: Settings, { cells, servers, volumes, tokens, pags, cache, lasting }: VfsParts) {
    super();
    this.cells = cells;
    this.servers = servers;
    this.volumes = volumes;
    this.tokens = tokens;
    this.pags = pags;
    this.cache = cache;
    this.lasting = lasting;

    cache.lastingFiles.takeOver(volumes);
    const openFiles = this.#openFiles;
    const mounts = new Mounts(settings, cells, volumes, cache.status);
    const dynamicRoot = new DynamicRoot(cells, mounts, settings.dynroot === 'sparse', lasting);
    this.root =
      settings.dynroot === 'off'
        ? mounts.nodeFor('/', undefined, '', { readWrite: false, volume: settings.rootVolume })
        : dynamicRoot.node;
    const locals = (this.locals = new LocalFiles(cache.lastingFiles, lasting));
    this.lastingNodes = new LastingNodes(cache.lastingFiles, mounts, locals);
    this.inodeNumbers = new InodeNumbers(settings.inodeNumbers);
    this.owners = new Owners(tokens, cache.status, !settings.rawOwners, lasting);
    this.descriptions = new Descriptions(cache.status, this.inodeNumbers, this.owners, openFiles);
    this.lastSeen = new LastSeen(cache, settings.offline === 'cached', (principal) => pags.uidOf(principal));
    this.access = new Access(cache.status, this.lastSeen);
    this.namespace = new Namespace(cache, this.access, mounts, dynamicRoot, locals);
    this.listings = new Listings(cache, this.namespace, dynamicRoot, locals, this.inodeNumbers);
    this.metadata = new Metadata(cache, this.access, this.namespace, openFiles, this.owners, locals);
    this.writes = new Writes(cache);
    const orphans = new LastingOrphans(cache.lastingFiles, lasting);
    this.tree = new Tree(cache, this.access, this.namespace, openFiles, this.writes, locals, orphans);
    this.locks = new Locks(cache, this.access, servers.unfinished, lasting);
    this.files = new Files(cache, this.access, this.namespace, this.tree, this.locks, openFiles, this.writes);
    this.leases = new Leases(cache, this.namespace, this.owners, settings.privateMount);
    this.shortcuts = new Shortcuts(this, openFiles);

    if (lasting.isInherited) this.takingOver = new Promise((resolve) => (this.#onTakenOver = resolve));
    cells.on('changed', () => this.emit('meaningChanged'));
    volumes.on('refreshed', () => this.emit('meaningChanged'));
    // On a shared mount, only what was lent for that token's holder is taken back.
    if (settings.privateMount) tokens.on('changed', () => this.emit('meaningChanged'));
  }

  /**
   * Goes on with the last serving process's work, given the files that are still open. Only the first call counts.
   * @param collectPages has the front end hand over what it still holds of a file's writes.
   */
  takeOver(handles: ReadonlyMap<number, Handle>, collectPages?: (vnode: Vnode) => Promise<unknown>): void {
    if (!this.takingOver) return;
    this.takingOver = undefined;
    const { cache, tokens, pags } = this;
    for (const handle of handles.values()) this.#openFiles.add(handle);
    cache.failures.takeOver(handles);
    cache.writer.takeOver();
    this.locks.takeOver(handles, collectPages);
    this.tree.takeOver();
    for (const principal of tokens.holders) if (pags.hasEnded(principal)) pags.onEnded(principal);
    this.locals.endTakeOver();
    cache.lastingFiles.endTakeOver();
    this.#onTakenOver!();
  }

  /** `pid` may be a thread's id, or 0 if it is unknown. */
  async callerOf(uid: number, gid: number, pid: number): Promise<Caller> {
    return { uid, gid, principal: await this.pags.principalOf(uid, pid) };
  }

  /** As `callerOf`, if the process's ancestors need not be looked at. */
  callerAtHand(uid: number, gid: number, pid: number): Caller | undefined {
    const principal = this.pags.principalAtHand(uid, pid);
    return principal === undefined ? undefined : { uid, gid, principal };
  }
}
