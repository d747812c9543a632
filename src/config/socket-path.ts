/**
 * Where control sockets are. AFSD_SOCKET overrides all of this. Otherwise a socket is named after its daemon's mount
 * directory, so the mount table says which names to look for. Commands hand tokens to what they find, so only folders
 * that no other user can write to are used.
 */
import { accessSync, constants, lstatSync, mkdirSync, readFileSync, realpathSync, chmodSync } from 'node:fs';
import { dirname, isAbsolute, join, resolve } from 'node:path';
import { currentAccount, userFolder, type Account } from './user-folders.js';

const SYSTEM_FOLDER = '/run/afsd';
const STANDARD_MOUNT = '/afs';
const MAX_SOCKET_PATH_BYTES = 107;
const STICKY = 0o1000;

/** A short name for the daemon on `mountDir`, fit for a file name. The hash is 64-bit FNV-1a. */
export function instanceName(mountDir: string): string {
  if (mountDir === STANDARD_MOUNT) return 'afs';
  let hash = 0xcbf29ce484222325n;
  for (const byte of Buffer.from(mountDir)) hash = BigInt.asUintN(64, (hash ^ BigInt(byte)) * 0x100000001b3n);
  return `afs-${hash.toString(36)}`;
}

const socketIn = (folder: string, mountDir: string): string => join(folder, `${instanceName(mountDir)}.sock`);

/** Where the daemon on `mountDir` listens. Creates nothing. */
export function daemonSocket(mountDir: string, account: Account): string {
  const path = account.env.AFSD_SOCKET ? resolve(account.env.AFSD_SOCKET) : socketIn(ownFolders(account)[0], mountDir);
  if (Buffer.byteLength(path) > MAX_SOCKET_PATH_BYTES) {
    throw new Error(
      `the control socket's path ${path} is over ${MAX_SOCKET_PATH_BYTES} bytes. Set AFSD_SOCKET to a shorter one.`,
    );
  }
  return path;
}

/** Makes the folder for `daemonSocket`'s result, unless the user chose the place. */
export function makeSocketFolder(socketPath: string, { uid, env }: Account): void {
  if (env.AFSD_SOCKET) return;
  const folder = dirname(socketPath);
  try {
    // Every user must reach root's sockets, whatever the umask.
    if (mkdirSync(folder, { recursive: true, mode: 0o700 }) && uid === 0) chmodSync(folder, 0o755);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new Error(`cannot make ${folder} for the control socket (${code}). Set AFSD_SOCKET to another place.`);
  }
  if (!isGuarded(folder, uid)) {
    throw new Error(
      `another user could replace the control socket in ${folder}. ` +
        'Take away their write access to it and the folders above it, or set AFSD_SOCKET to another place.',
    );
  }
}

/**
 * The socket that a command should try: that of the mount which holds `near`, else of the user's own daemon, else of
 * root's. Among equals /afs wins, then the newest mount.
 *
 * @param near an absolute path; by default the working directory.
 */
export function findSocket(near: string = workingDirectory()): string {
  const account = currentAccount();
  if (account.env.AFSD_SOCKET) return account.env.AFSD_SOCKET;

  const mounts = fuseMounts().sort((a, b) => Number(b === STANDARD_MOUNT) - Number(a === STANDARD_MOUNT));
  const found = [...new Set([...ownFolders(account), SYSTEM_FOLDER])]
    .flatMap((folder) => mounts.map((mountDir) => ({ mountDir, path: socketIn(folder, mountDir) })))
    .filter(({ path }) => isUsable(path, account.uid));
  const chosen = found.find(({ mountDir }) => `${near}/`.startsWith(`${mountDir}/`)) ?? found[0];
  return chosen?.path ?? socketIn(SYSTEM_FOLDER, STANDARD_MOUNT);
}

/** Best first. Commands search them all, since cron and su lack the login session's environment. */
function ownFolders(account: Account): [string, ...string[]] {
  if (account.uid === 0) return [SYSTEM_FOLDER];
  const [first, ...rest] = [account.env.XDG_RUNTIME_DIR ?? '', `/run/user/${account.uid}`]
    .filter((folder) => isAbsolute(folder) && isGuarded(folder, account.uid) && isWritable(folder))
    .map((folder) => join(folder, 'afsd'));
  const state = userFolder('state', account);
  return first ? [first, ...rest, state] : [state];
}

function isUsable(path: string, uid: number): boolean {
  return isWritable(path) && isGuarded(dirname(path), uid);
}

function isWritable(path: string): boolean {
  try {
    accessSync(path, constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

/** Whether only root and `uid` can add to `folder` or move it. */
function isGuarded(folder: string, uid: number): boolean {
  try {
    const real = realpathSync(folder);
    for (let path = real; ; path = dirname(path)) {
      const { uid: owner, gid, mode } = lstatSync(path);
      // A group numbered like its user is that user's private group.
      const shared = mode & (gid === owner ? 0o002 : 0o022);
      if (owner !== 0 && owner !== uid) return false;
      if (shared && (path === real || !(mode & STICKY))) return false;
      if (path === '/') return true;
    }
  } catch {
    return false;
  }
}

/** Where FUSE file systems are mounted, newest first. */
export function fuseMounts(): string[] {
  return readFileSync('/proc/self/mounts', 'utf8')
    .split('\n')
    .map((line) => line.split(' '))
    .filter(([, , type]) => type?.startsWith('fuse'))
    .map(([, path = '']) => path.replace(/\\([0-7]{3})/g, (_, code: string) => String.fromCharCode(parseInt(code, 8))))
    .reverse();
}

function workingDirectory(): string {
  try {
    return process.cwd();
  } catch {
    return '/';
  }
}
