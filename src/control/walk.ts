/** From a path to a node, as the kernel would go for the caller, but never through the kernel's view of our mount. */
import type { Stats } from 'node:fs';
import { lstat } from 'node:fs/promises';
import { posix } from 'node:path';
import type { Vnode } from '../cache/vnode.js';
import { fuseMounts } from '../config/socket-path.js';
import type { Node } from '../vfs/node.js';
import type { Session } from './handlers/handler.js';
import { components, enterMount, MAX_SYMLINKS, toBytes } from './local-path.js';
import { ControlError } from './wire.js';

const notInAfs = (): ControlError => new ControlError('EINVAL', 'the path is not in an AFS volume');

export const isLink = (node: Node): boolean =>
  node.kind === 'alias' || (node.kind === 'plain' && node.vnode.status?.type === 'symlink');

/** We do not know the caller's groups, so a directory that is not theirs must be open to its group and to others. */
function maySearch(uid: number, directory: Stats): boolean {
  const needed = directory.uid === uid ? 0o100 : 0o011;
  return uid === 0 || (directory.mode & needed) === needed;
}

async function localStatus(uid: number, path: Buffer): Promise<Stats> {
  // /proc would answer for the daemon, and a FUSE mount may be our own, bound to another place.
  if (['/proc', ...fuseMounts()].includes(path.toString())) throw notInAfs();
  const status = await lstat(path);
  if (status.isDirectory() && !maySearch(uid, status)) throw new ControlError('EACCES', 'a local folder is closed');
  return status;
}

export class Walk {
  /** How far the walk has come. */
  node: Node;
  /** What it is looking up there, if anything. */
  name: string | undefined;
  readonly #session: Session;

  constructor(session: Session) {
    this.#session = session;
    this.node = session.vfs.root;
  }

  /** The volume behind a final mount point is not contacted. */
  async to(path: string, followLastLink = true): Promise<Node> {
    const { vfs, caller, settings } = this.#session;
    let rest = await this.#restart([path]);
    for (let links = 0; (this.name = rest.shift()) !== undefined;) {
      if (this.name === '.' || this.name === '..') {
        if (this.node.kind === 'plain' || this.node.kind === 'hidden') await vfs.namespace.enterDirectory(this.node);
        if (this.name === '.') continue;
        if (this.node.parent) this.node = this.node.parent;
        else rest = await this.#restart([posix.dirname(toBytes(settings.mountDir)), ...rest]);
        continue;
      }
      const next = await vfs.namespace.lookup(caller, this.node, this.name, { follow: false });
      if (!next) throw new ControlError('ENOENT', 'there is no such file');
      if (!isLink(next) || (rest.length === 0 && !followLastLink)) {
        this.node = next;
        continue;
      }
      if (++links > MAX_SYMLINKS) throw new ControlError('ELOOP', 'too many symbolic links');
      const text = await vfs.namespace.readlink(caller, next);
      rest = text.startsWith('/') ? await this.#restart([text, ...rest]) : [...components(text), ...rest];
    }
    return this.node;
  }

  /** Follows an absolute path as far as the root of the mount, and returns what is left of it. */
  async #restart(parts: string[]): Promise<string[]> {
    const { vfs, peer, settings } = this.#session;
    const statusOf = (path: Buffer): Promise<Stats> => localStatus(peer.uid, path);
    const rest = await enterMount(parts.join('/'), toBytes(settings.mountDir), statusOf).catch(
      (error: NodeJS.ErrnoException) => {
        throw error instanceof ControlError ? error : new ControlError(error.code ?? 'EIO', 'the local path is bad');
      },
    );
    if (!rest) throw notInAfs();
    this.node = vfs.root;
    return rest;
  }
}

/** The vnode behind a node. EINVAL for the dynamic root and its like, which have none. */
export function vnodeOf({ vfs }: Session, node: Node): Promise<Vnode> {
  if (node.kind === 'dynamic root' || node.kind === 'volumes' || node.kind === 'alias') throw notInAfs();
  return vfs.namespace.enter(node);
}

export async function vnodeAt(session: Session, path: string, followLastLink = true): Promise<Vnode> {
  return vnodeOf(session, await new Walk(session).to(path, followLastLink));
}
