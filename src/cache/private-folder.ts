import { chmodSync, lstatSync, mkdirSync } from 'node:fs';

/** Makes sure that a folder exists and that no other user can look into it. */
export function claimFolder(path: string): void {
  mkdirSync(path, { recursive: true, mode: 0o700 });
  const stats = lstatSync(path);
  if (!stats.isDirectory() || stats.uid !== process.geteuid!()) {
    throw new Error(`${path} is not a directory that belongs to this user. Remove it, or use another -cachedir.`);
  }
  if (stats.mode & 0o077) chmodSync(path, 0o700);
}
