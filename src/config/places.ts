/** The directories that afsd uses when nothing names them. */
import { existsSync, readdirSync, readlinkSync, realpathSync } from 'node:fs';
import { homedir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { instanceName } from './socket-path.js';
import { userFolder, type Account } from './user-folders.js';

const SYSTEM_CONF_DIRS = ['/etc/openafs', '/usr/vice/etc'];
const MAX_SYMLINKS = 40;

export const isSystemConfDir = (dir: string): boolean => SYSTEM_CONF_DIRS.includes(dir);

export function confDirCandidates(account: Account): string[] {
  return account.uid === 0 ? SYSTEM_CONF_DIRS : [userFolder('config', account), ...SYSTEM_CONF_DIRS];
}

export const findConfDir = (account: Account): string | undefined => confDirCandidates(account).find(existsSync);

export function defaultMountDir({ uid, env }: Account): string {
  return uid === 0 ? '/afs' : join(env.HOME || homedir(), 'afs');
}

/** Each mount directory has its own, so that several daemons can run with no options. */
export function defaultPlaces(mountDir: string, account: Account): { cache: string; state: string; log: string } {
  const name = instanceName(mountDir);
  const root = account.uid === 0;
  return {
    cache: join(root ? '/var/cache/afsd' : userFolder('cache', account), name),
    state: join(root ? '/var/lib/afsd' : userFolder('state', account), name),
    log: join(root ? '/var/log/afsd' : userFolder('state', account), `${name}.log`),
  };
}

/**
 * Makes a mount directory's path absolute and free of links. The directory itself is never touched, because a dead
 * mount there would fail or hang the call: its parent's listing says whether it is a link.
 */
export function resolveMountDir(path: string): string {
  let current = resolve(path);
  for (let links = 0; links <= MAX_SYMLINKS; links++) {
    const parent = dirname(current);
    current = join(existsSync(parent) ? realpathSync(parent) : parent, basename(current));
    if (entryKind(current) !== 'link') return current;
    current = resolve(dirname(current), readlinkSync(current));
  }
  throw new Error(`the mount directory ${path} is a loop of symbolic links`);
}

/** What `path` is, going by its parent's listing alone. */
export function entryKind(path: string): 'directory' | 'link' | 'other' | 'missing' | 'unknown' {
  try {
    const entry = readdirSync(dirname(path), { withFileTypes: true }).find(({ name }) => name === basename(path));
    if (!entry) return 'missing';
    if (entry.isSymbolicLink()) return 'link';
    return entry.isDirectory() ? 'directory' : 'other';
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ENOENT' ? 'missing' : 'unknown';
  }
}
