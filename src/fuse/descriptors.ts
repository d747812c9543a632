import { readdir, readFile } from 'node:fs/promises';
import type { InodeNumber } from '../vfs/attributes.js';

const O_PATH = 0o10000000;
/** A descriptor that was inherited or passed has a low number. */
const MOST_EXAMINED = 1024;

/** Whether a process has a file open, by what /proc says without touching the mount. False if it cannot be seen. */
export async function hasOpen(pid: number, { inodeHigh, inodeLow }: InodeNumber): Promise<boolean> {
  const wanted = String((BigInt(inodeHigh) << 32n) | BigInt(inodeLow));
  const folder = `/proc/${pid}/fdinfo`;
  const descriptors = (await readdir(folder).catch(() => [])).filter((fd) => Number(fd) < MOST_EXAMINED);
  for (const fd of descriptors) {
    const info = await readFile(`${folder}/${fd}`, 'latin1').catch(() => '');
    const [, flags, inode] = /^flags:\t(\d+)\nmnt_id:\t\d+\nino:\t(\d+)$/m.exec(info) ?? [];
    if (inode === wanted && !(parseInt(flags!, 8) & O_PATH)) return true;
  }
  return false;
}
