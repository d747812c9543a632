/** The part of a path that lies outside the mount. Paths are bytes, held as latin1. */
import type { Stats } from 'node:fs';
import { lstat, readlink } from 'node:fs/promises';
import { posix } from 'node:path';
import { components, MAX_SYMLINKS } from '../vfs/walk.js';
import { ControlError } from './wire.js';

export const toBytes = (text: string): string => Buffer.from(text).toString('latin1');

/**
 * Follows an absolute path through local directories and links until it reaches `mountDir`, which is never touched.
 * Returns the components that are left, or undefined if the path ends outside. `statusOf` is asked about each local
 * file on the way, and may throw to stop the walk.
 */
export async function enterMount(
  path: string,
  mountDir: string,
  statusOf: (path: Buffer) => Promise<Stats> = lstat,
): Promise<string[] | undefined> {
  if (`${path}/`.startsWith(`${mountDir}/`)) return components(path.slice(mountDir.length));
  const rest = components(path);
  let here = '/';
  let links = 0;
  while (here !== mountDir) {
    const name = rest.shift();
    if (name === undefined) return undefined;
    const next = posix.join(here, name);
    if (next !== mountDir) {
      const bytes = Buffer.from(next, 'latin1');
      if ((await statusOf(bytes)).isSymbolicLink()) {
        if (++links > MAX_SYMLINKS) throw new ControlError('ELOOP', 'too many symbolic links');
        const target = await readlink(bytes, 'latin1');
        rest.unshift(...components(target));
        if (target.startsWith('/')) here = '/';
        continue;
      }
    }
    here = next;
  }
  return rest;
}
