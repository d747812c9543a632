import { AfsError } from './errors.js';
import type { FetchStatus } from './status.js';

export interface MountPoint {
  /** Written with `%` rather than `#`. */
  readonly readWrite: boolean;
  /** Absent means the cell that holds the mount point. */
  readonly cell?: string;
  /** A name, perhaps ending in `.readonly` or `.backup`, or an id in decimal. */
  readonly volume: string;
}

export const MOUNT_POINT_MODE = 0o644;

/** A mount point is a symbolic link with no execute bits. */
export function isMountPoint(status: FetchStatus): boolean {
  return status.type === 'symlink' && (status.mode & 0o111) === 0;
}

/** Whether a link's text is that of a mount point, which is how stock `fs mkmount` asks for one. */
export function looksLikeMountPoint(text: string): boolean {
  return /^[#%].+\.$/s.test(text);
}

export function parseMountPoint(text: string): MountPoint {
  const [, kind, cell, volume] = /^([#%])(?:([^:/\0]+):)?([^:/\0]+)\.$/.exec(text) ?? [];
  if (volume === undefined) throw new AfsError('ENODEV', `malformed mount point ${JSON.stringify(text)}`);
  return { readWrite: kind === '%', cell, volume };
}
