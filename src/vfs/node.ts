/**
 * A node is something that a path leads to. A file is one node however it was reached. A directory is one node for
 * each chain of mount points that leads to it, so a volume that is mounted twice, or inside itself, has a `..` of its
 * own on each path, as Linux requires.
 */
import type { Vnode } from '../cache/vnode.js';
import type { MountPoint } from '../protocol/mount-point.js';

interface Named {
  /** Equal for nodes that are the same thing. */
  readonly key: string;
  /** The name by which it was looked up. Like all names and paths here, it is bytes: one character each. */
  name: string;
  parent: Node | undefined;
  /** What holds its status and contents, if anything does. */
  vnode: Vnode | undefined;
}

export interface PlainNode extends Named {
  readonly kind: 'plain';
  vnode: Vnode;
  /** The chain of mount points that it is under. */
  readonly scope: string;
}

/** Stands for a volume's root directory, which is its `vnode` once somebody has gone in. */
export interface MountNode extends Named {
  readonly kind: 'mount';
  readonly target: MountPoint;
  /** The link that says so, unless we made this mount point up. */
  readonly link: Vnode | undefined;
  /** Whether `stat` may answer without going in. */
  readonly isFaked: boolean;
}

/** A file whose name the caller may see but whose status they may not. It can be removed or renamed, and no more. */
export interface HiddenNode extends Named {
  readonly kind: 'hidden';
}

export interface DynamicRootNode extends Named {
  readonly kind: 'dynamic root';
}

/** `.:mount` in the dynamic root, where `CELL:VOLUME` names any volume. */
export interface VolumesNode extends Named {
  readonly kind: 'volumes';
}

export interface AliasNode extends Named {
  readonly kind: 'alias';
  readonly target: string;
}

export type Node = PlainNode | MountNode | HiddenNode | DynamicRootNode | VolumesNode | AliasNode;

/** From the root of the mount, by the names last used. */
export function pathOf(node: Node): string {
  const names: string[] = [];
  for (let step = node; step.parent; step = step.parent) names.unshift(step.name);
  return `/${names.join('/')}`;
}
