/**
 * How long the kernel may keep what we tell it. Its caches are shared by all users and it checks no rights, so it may
 * keep only what the whole audience of a directory may see, and only while the callbacks and tokens behind that last.
 * Each answer is a time in milliseconds since 1970, or 0, and holds only for the moment at which it is asked.
 */
import type { Cache } from '../cache/cache.js';
import type { Vnode } from '../cache/vnode.js';
import { isMountPoint } from '../protocol/mount-point.js';
import { Right, TO_READ } from '../protocol/rights.js';
import { isDirectoryId, sameVnode } from '../protocol/status.js';
import { mayList, rightToStat } from './access.js';
import type { Audience, Visitor } from './audience.js';
import type { Namespace } from './namespace.js';
import { isDirectoryNode, isMadeUp, type Node } from './node.js';
import type { Owners } from './owners.js';

/** For what we made up ourselves, and take back if it changes. */
const MADE_UP_MS = 3_600_000;

const includes = (rights: number, needed: number): boolean => (rights & needed) === needed;

export class Leases {
  readonly #cache: Cache;
  readonly #namespace: Namespace;
  readonly #owners: Owners;
  readonly #isPrivate: boolean;

  constructor(cache: Cache, namespace: Namespace, owners: Owners, isPrivateMount: boolean) {
    this.#cache = cache;
    this.#namespace = namespace;
    this.#owners = owners;
    this.#isPrivate = isPrivateMount;
  }

  /** Until when the node's name may lead to it without our being asked. `audience` is that of its directory. */
  nameUntil(node: Node, audience: Audience): number {
    const { status, directories } = this.#cache;
    const { parent } = node;
    if (isDirectoryNode(node) && this.#isGate(node, audience)) return 0;
    if (parent?.kind === 'dynamic root') return Date.now() + MADE_UP_MS;
    // What is reached by its fid is under the ACL of a directory that the path does not pass.
    if (parent?.kind === 'volumes') return node.kind === 'mount' && !node.link ? Date.now() + MADE_UP_MS : 0;
    const dir = parent?.vnode;
    const entry = node.kind === 'mount' ? node.link : node.vnode;
    if (!dir || !entry?.status || !status.isFresh(dir)) return 0;
    // A mount point that `symlink` has just made is described as a link, and must be looked up as what it is.
    if (node.kind === 'plain' && isMountPoint(entry.status)) return 0;
    const id = directories.peek(dir)?.get(node.name);
    if (!id || !sameVnode(id, entry)) return 0;
    const toStat = isDirectoryId(entry) ? 0 : rightToStat(entry.status);
    const until = this.#rightsUntil(dir, audience, Right.LOOKUP | toStat);
    return status.fileRights.applyTo(entry) ? Math.min(until, this.#rightsUntil(entry, audience, toStat)) : until;
  }

  /** Until when the kernel may say by itself that a directory lacks a name. */
  absenceUntil(parent: Node, name: string, audience: Audience): number {
    const dir = this.#namespace.enteredAtHand(parent);
    if (!dir || this.#namespace.entryAtHand(parent, dir, name, Right.LOOKUP) !== 'absent') return 0;
    return this.#rightsUntil(dir, audience, Right.LOOKUP);
  }

  /** Whether the kernel may keep this directory's listing. */
  coversListingOf({ vnode }: Node, audience: Audience): boolean {
    return vnode !== undefined && mayList(this.#commonRights(vnode, audience));
  }

  /** Whether the names of files in this directory can be kept, so that it is worth giving the kernel many at once. */
  coversNamesIn({ vnode }: Node, audience: Audience): boolean {
    return vnode !== undefined && includes(this.#commonRights(vnode, audience), TO_READ);
  }

  /** Whether more of this directory could be kept if the visitor were its only audience. */
  isHeldBack({ vnode }: Node, audience: Audience, { principal }: Visitor): boolean {
    const own = (vnode && this.#cache.status.cachedRights(vnode, principal)) ?? 0;
    return own !== 0 && !includes(this.#commonRights(vnode!, audience), own & TO_READ);
  }

  /** Until when its attributes may be shown. A file's fall under its directory's ACL, and so go with its name. */
  attributesUntil(node: Node, nameUntil: number): number {
    const { vnode } = node;
    if (!vnode) return isMadeUp(node) ? Date.now() + MADE_UP_MS : 0;
    if (!this.#cache.status.isFresh(vnode) || !(this.#isPrivate || this.#owners.isAgreed(vnode))) return 0;
    return isDirectoryId(vnode) ? vnode.expires : Math.min(vnode.expires, nameUntil);
  }

  /**
   * A directory whose name is lent gets the whole audience of its parent. So it is made a gate if somebody is known to
   * see more in it than all of those may, or if we cannot tell yet.
   */
  #isGate(node: Node, audience: Audience): boolean {
    if (this.#isPrivate || isMadeUp(node)) return false;
    const common = node.vnode ? this.#commonRights(node.vnode, audience) : 0;
    if (includes(common, TO_READ)) return false;
    return !mayList(common) || [...(node.vnode!.rights?.values() ?? [])].some((rights) => rights & Right.READ);
  }

  /** The rights that the whole audience is known to have. */
  #commonRights(vnode: Vnode, audience: Audience): number {
    if (this.#isPrivate) return TO_READ;
    let common = TO_READ;
    for (const { principal } of audience) common &= this.#cache.status.cachedRights(vnode, principal) ?? 0;
    return common;
  }

  #rightsUntil(vnode: Vnode, audience: Audience, needed: number): number {
    if (!includes(this.#commonRights(vnode, audience), needed)) return 0;
    let until = vnode.expires;
    for (const { principal } of audience) {
      until = Math.min(until, this.#cache.runner.identityOf(principal, vnode.home).expiresAt ?? until);
    }
    return until;
  }
}
