/** The way down to a pinned tree: each directory, link and mount point that its path passes, and where their volumes are. */
import { posix } from 'node:path';
import { Vnode } from '../cache/vnode.js';
import { nextMoment, type Moment } from '../cell/moment.js';
import type { Volume } from '../cell/volume.js';
import { AfsError, hasCode } from '../protocol/errors.js';
import { Right, TO_READ } from '../protocol/rights.js';
import { isDirectoryId } from '../protocol/status.js';
import { mayList } from '../vfs/access.js';
import type { Caller } from '../vfs/caller.js';
import type { Node } from '../vfs/node.js';
import type { Vfs } from '../vfs/vfs.js';
import { components, Walk } from '../vfs/walk.js';
import { splitKey, type Copy, type Place } from './copy.js';
import { stepAt } from './pin-file.js';
import { encodeNames, encodeSeen, rightsIn } from './seen.js';
import { NO_TOKEN, type Viewer } from './viewer.js';

/** What is left of an absolute path below the mount. */
export function below(mountDir: string, path: string): string[] {
  if (!`${path}/`.startsWith(`${mountDir}/`)) throw new AfsError('EINVAL', 'the path leads out of AFS');
  return components(path.slice(mountDir.length));
}

function placeOf({ cell, id, type, location, queries }: Volume): Place {
  const { name, servers, hasFileRights } = location;
  const addresses = servers.map(({ address }) => address);
  const databaseServers = cell.servers.map(({ address, port }) => ({ address, port }));
  return { cell: cell.name, databaseServers, id, type, name, addresses, hasFileRights, queries: [...queries] };
}

function volumeAt({ volumes }: Vfs, { databaseServers, queries, ...description }: Place): Volume {
  const volume = volumes.revive({ ...description, created: 0, locked: false });
  volume.locationIsStale = true;
  for (const query of queries) volume.queries.add(query);
  return volume;
}

export class Route {
  /** Those of the route and of the tree. */
  volumes: readonly Volume[];
  /** Why the path leads nowhere, if it does not. */
  deadEnd: AfsError | undefined;
  readonly #vfs: Vfs;
  readonly #copy: Copy;
  readonly #viewer: Viewer;
  readonly #mountDir: string;
  #vnodes: readonly Vnode[];
  /** When the last walk that counts began, or 0. */
  #followed: Moment = 0;
  #doubted: Moment = 0;

  constructor(vfs: Vfs, copy: Copy, viewer: Viewer, mountDir: string) {
    this.#vfs = vfs;
    this.#copy = copy;
    this.#viewer = viewer;
    this.#mountDir = mountDir;
    this.volumes = copy.definition.places.map((place) => volumeAt(vfs, place));
    this.#vnodes = [...copy.route.keys()].map(splitKey).flatMap(([prefix, id]) => {
      const volume = this.#volumeWith(prefix);
      return volume ? [vfs.cache.status.vnode(volume, id)] : [];
    });
  }

  /** The tree's volume. */
  get home(): Volume | undefined {
    return this.#copy.root && this.#volumeWith(this.#copy.prefix);
  }

  get isCurrent(): boolean {
    const since = this.#followed;
    const holds = (vnode: Vnode): boolean =>
      this.#vfs.cache.status.isFresh(vnode) && vnode.broken < since && vnode.changed < since;
    return this.#doubted < since && this.#vnodes.every(holds);
  }

  /** The path may have another meaning, or its owner other rights. */
  doubt(): void {
    this.#doubted = nextMoment();
  }

  /** Walks the path and records it. The tree begins afresh if the path leads elsewhere. Rejects if nothing was learnt. */
  async follow(): Promise<void> {
    this.doubt();
    const began = nextMoment();
    const { cache, root } = this.#vfs;
    const caller = this.#viewer.callerFor(this.home ?? this.volumes.at(-1));
    const identities = this.volumes.map((volume) => cache.runner.identityOf(caller.principal, volume));
    const nodes = [root];
    const end = await this.#walk(caller, nodes).catch((error: unknown) => {
      if (hasCode(error, 'ENOENT', 'ENOTDIR', 'EACCES')) return error;
      throw error;
    });
    const top = end instanceof Vnode ? end : undefined;
    const passed = nodes.flatMap((node) => [node.kind === 'mount' ? node.link : undefined, node.vnode]);
    // A file that is reached by its fid is under the ACL of a directory that the path does not pass.
    if (top?.status && !isDirectoryId(top)) passed.push(cache.status.directoryOf(top));
    const isStep = (vnode: Vnode): boolean => isDirectoryId(vnode) || vnode.status?.type === 'symlink';
    const vnodes = [...new Set(passed.filter((vnode) => vnode !== undefined))].filter(isStep);
    const steps = [];
    for (const vnode of vnodes) if (vnode !== top) steps.push(await this.#look(caller, vnode));

    const isSame = this.volumes.every((one, at) => cache.runner.identityOf(caller.principal, one) === identities[at]);
    const last = vnodes.at(-1)?.home;
    if (!isSame || (hasCode(end, 'EACCES') && !(last && this.#speaksForOwner(caller, last)))) throw NO_TOKEN;
    // Only a server's word ends a copy. An alias that `fs newalias` made is gone after each start.
    if (!last && !(end instanceof Vnode)) throw end;
    this.#record(steps, top);
    this.deadEnd = end instanceof Vnode ? undefined : end;
    this.#followed = began;
  }

  /** Returns whether a volume is somewhere else than was recorded. */
  updatePlaces(): boolean {
    const { definition } = this.#copy;
    const places = this.volumes.map(placeOf);
    if (JSON.stringify(places) === JSON.stringify(definition.places)) return false;
    definition.places = places;
    return true;
  }

  async #walk(caller: Caller, nodes: Node[]): Promise<Vnode> {
    const mountDir = this.#mountDir;
    const enter = (path: string): string[] => below(mountDir, path);
    const walk = new Walk(this.#vfs, caller, { parentOfRoot: posix.dirname(mountDir), enter });
    walk.onStep = (node) => nodes.push(node);
    return this.#vfs.namespace.enter(await walk.to(mountDir + this.#copy.definition.path));
  }

  /** Past `LastSeen`, which the walk may have been served by. */
  async #look(caller: Caller, vnode: Vnode): Promise<{ vnode: Vnode; seen: string; text: string | undefined }> {
    const { status, directories } = this.#vfs.cache;
    const { principal } = caller;
    const found = (rights: number, text: string | undefined) => {
      return { vnode, seen: encodeSeen(vnode.status!, vnode.home.created, rights), text };
    };
    if (!isDirectoryId(vnode)) {
      await status.validate(vnode, principal);
      return found(Right.LOOKUP, await this.#vfs.namespace.linkText(caller, vnode));
    }
    const held = (await status.rights(vnode, principal)) & TO_READ;
    const names = mayList(held) ? encodeNames(await directories.get(vnode, principal)) : undefined;
    if (this.#speaksForOwner(caller, vnode.home)) return found(held, names);
    const old = this.#copy.route.get(vnode.key);
    return found(held | rightsIn(old?.seen ?? ''), names ?? old?.text);
  }

  #record(steps: readonly { vnode: Vnode; seen: string; text: string | undefined }[], top: Vnode | undefined): void {
    const copy = this.#copy;
    const old = copy.route;
    copy.route = new Map(steps.map(({ vnode: { key } }) => [key, old.get(key) ?? stepAt(key)]));
    if ([...old.keys()].join() !== [...copy.route.keys()].join()) copy.unsaved = 'all';
    for (const { vnode, seen, text } of steps) {
      const step = copy.route.get(vnode.key)!;
      if (rightsIn(step.seen) & ~rightsIn(seen)) copy.unsaved = 'all';
      copy.note(step, seen, text);
    }
    if (top?.key !== (copy.root && copy.keyOf(copy.root))) copy.replant(top?.key);
    this.#vnodes = steps.map(({ vnode }) => vnode);
    this.volumes = [...new Set([...this.#vnodes, ...(top ? [top] : [])].map(({ home }) => home))];
    this.updatePlaces();
  }

  #speaksForOwner({ principal }: Caller, volume: Volume): boolean {
    return this.#viewer.speaksForOwner(this.#vfs.cache.runner.identityOf(principal, volume), volume);
  }

  #volumeWith(prefix: string): Volume | undefined {
    return this.volumes.find((volume) => Vnode.keyPrefixOf(volume) === prefix);
  }
}
