import { execFile } from 'node:child_process';
import { chmodSync, existsSync, lstatSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { SYSTEM_PATH } from './workspace.js';

/** The number is the version of the folder's contents: raise it with any change to the lists below. */
const STOCK_DIR = '/var/cache/afsd-sandbox/stock-1';

/** Installing these would start services and put a second afsd and fs on the PATH. */
const UNPACKED = [
  'openafs-client',
  'openafs-dbserver',
  'openafs-fileserver',
  'openafs-fuse',
  'openafs-krb5',
  'krb5-kdc',
  'krb5-admin-server',
];
const INSTALLED = ['krb5-user', 'fuse3'];

/** Returns the folder that holds Debian's OpenAFS and KDC packages, unpacked. The first call downloads them. */
export async function stockPrograms(): Promise<string> {
  const cache = dirname(STOCK_DIR);
  if (mkdirSync(cache, { recursive: true })) chmodSync(cache, 0o755);
  checkOnlyRootWrites(cache);
  if (existsSync(STOCK_DIR)) return STOCK_DIR;

  const draft = mkdtempSync(`${STOCK_DIR}.`);
  try {
    await unpackInto(draft);
    renameSync(draft, STOCK_DIR);
  } catch (cause) {
    // Another sandbox may have finished first.
    if (existsSync(STOCK_DIR)) return STOCK_DIR;
    throw new Error(`cannot get the sandbox's servers, which come from Debian's apt: ${(cause as Error).message}`, {
      cause,
    });
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return STOCK_DIR;
}

/** Root runs what is found there. */
function checkOnlyRootWrites(folder: string): void {
  for (let path = folder; path !== '/'; path = dirname(path)) {
    const { uid, mode } = lstatSync(path);
    if (uid !== 0 || mode & 0o022) {
      throw new Error(`will not run programs from ${folder}: ${path} must be a folder that only root can write to`);
    }
  }
}

async function unpackInto(folder: string): Promise<void> {
  const env = { ...process.env, PATH: SYSTEM_PATH, DEBIAN_FRONTEND: 'noninteractive' };
  const run = async (program: string, ...words: string[]): Promise<string> =>
    (await promisify(execFile)(program, words, { cwd: folder, env })).stdout;
  const apt = (...words: string[]): Promise<string> => run('apt-get', '-qq', '-o', 'DPkg::Lock::Timeout=300', ...words);

  console.error(`Unpacking into ${STOCK_DIR}, without installing them: ${UNPACKED.join(' ')}`);
  // One unreachable source fails the update but seldom matters; if it does, the download says so.
  await apt('update').catch(() => undefined);
  await apt('download', ...UNPACKED);

  const needs = new Set(INSTALLED);
  for (const archive of readdirSync(folder)) {
    const depends = await run('dpkg-deb', '--field', archive, 'Depends');
    for (const need of depends.trim().split(', ')) if (need.startsWith('lib')) needs.add(need);
    await run('dpkg-deb', '--extract', archive, '.');
    rmSync(join(folder, archive));
  }

  const satisfy = ['satisfy', '--yes', '--no-remove', '--no-install-recommends', ...needs];
  const missing = (await apt('--simulate', ...satisfy)).match(/(?<=^Inst )\S+/gm);
  if (missing) {
    console.error(`Installing what they need: ${missing.join(' ')}`);
    await apt(...satisfy);
  }
  chmodSync(folder, 0o755);
}
