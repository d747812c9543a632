import { constants } from 'node:fs';
import { crc32 } from 'node:zlib';
import type { Volume } from '../cell/volume.js';
import type { FetchStatus, FileType, VnodeId } from '../protocol/status.js';
import type { Node } from './node.js';

/** 64 bits, in two halves. */
export interface InodeNumber {
  readonly inodeHigh: number;
  readonly inodeLow: number;
}

export interface Attributes extends InodeNumber {
  /** With the file type's bits. */
  readonly mode: number;
  readonly links: number;
  readonly uid: number;
  readonly gid: number;
  readonly size: number;
  /** Seconds since 1970. AFS keeps no other time. */
  readonly mtime: number;
}

export const TYPE_BITS: Record<FileType, number> = {
  file: constants.S_IFREG,
  directory: constants.S_IFDIR,
  symlink: constants.S_IFLNK,
};

const SETUID_BITS = 0o6000;
const cellSums = new WeakMap<Volume['cell'], number>();

/** The same on every client and after every restart. */
export function inodeNumberOf({ cell, id }: Volume, { vnode }: VnodeId): InodeNumber {
  let cellSum = cellSums.get(cell);
  if (cellSum === undefined) cellSums.set(cell, (cellSum = crc32(cell.name)));
  return { inodeHigh: (id ^ cellSum) >>> 0, inodeLow: vnode };
}

/** A mount point has its link's number, so that it does not change when somebody first goes in. */
export function inodeNumberOfNode(node: Node): InodeNumber {
  const vnode = node.kind === 'mount' ? node.link : node.vnode;
  return vnode ? inodeNumberOf(vnode.home, vnode) : { inodeHigh: 0, inodeLow: crc32(node.key) || 1 };
}

/** From what is cached. The operation that gave the node has seen to it that this is current and may be shown. */
export function attributesOf(node: Node): Attributes {
  const { inodeHigh, inodeLow } = inodeNumberOfNode(node);
  const { vnode } = node;
  if (!vnode?.status) return { inodeHigh, inodeLow, uid: 0, gid: 0, mtime: 0, ...madeUp(node) };
  const { type, links, owner, group, mtime } = vnode.status;
  return {
    inodeHigh,
    inodeLow,
    mode: TYPE_BITS[type] | shownMode(vnode.status, vnode.home),
    links,
    uid: owner,
    gid: group,
    size: vnode.length,
    mtime: vnode.writes ? Math.floor(vnode.writes.lastWriteAt / 1000) : mtime,
  };
}

function shownMode({ type, mode }: FetchStatus, { cell }: Volume): number {
  // As on every other Linux file system. With the stored mode, rsync would find each link changed at each run.
  if (type === 'symlink') return 0o777;
  return cell.setuid || type === 'directory' ? mode : mode & ~SETUID_BITS;
}

function madeUp(node: Node): Pick<Attributes, 'mode' | 'links' | 'size'> {
  if (node.kind === 'hidden') return { mode: TYPE_BITS.file, links: 1, size: 0 };
  if (node.kind === 'alias') return { mode: TYPE_BITS.symlink | 0o755, links: 1, size: node.target.length };
  // Not 2 links, from which `find` would conclude that there are no subdirectories.
  return { mode: TYPE_BITS.directory | 0o755, links: 100, size: 4096 };
}
