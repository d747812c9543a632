import { readlink } from 'node:fs/promises';
import { posix } from 'node:path';
import { localPath } from './bytes.js';
import { at, attempt, call, codeOf, Complaint, eachPath, findCell, reportEach, reword } from './daemon.js';

const MAX_VOLUME_NAME = 63;

/** Runs `work` on the mount point that `path` is, or else on the one that it is a symbolic link to. */
async function onMountPoint<T>(
  path: string,
  work: (request: { path: string }) => Promise<T>,
): Promise<{ result: T; throughLink: boolean }> {
  if (['.', '..'].includes(posix.basename(path))) {
    const line = "fs: you may not use '.' or '..' as the last component\nfs: of a name in this fs command.";
    throw new Complaint('EINVAL', line);
  }
  const notOne = reword('EINVAL', `'${path}' is not a mount point.`);
  const link = await readlinkUnlessMountPoint(path);
  const named = link === undefined ? path : link.startsWith('/') ? link : `${posix.dirname(path)}/${link}`;
  return { result: await entryAt(named).then(work).catch(notOne), throughLink: link !== undefined };
}

/** The daemon is asked first, because the kernel would cross a mount point and might wait for a dead cell. */
async function readlinkUnlessMountPoint(path: string): Promise<string | undefined> {
  try {
    await call('readMountPoint', await entryAt(path));
    return undefined;
  } catch (error) {
    if (codeOf(error) !== 'EINVAL') throw error;
    return readlink(localPath(path), 'latin1').catch(() => undefined);
  }
}

/** Like `at`, but a final local link is not followed. */
async function entryAt(path: string): Promise<{ path: string }> {
  return { path: `${(await at(posix.dirname(path))).path}/${posix.basename(path)}` };
}

export function lsmount({ dir, json }: { dir: string[]; json: boolean }): Promise<number> {
  return reportEach(
    { path: dir, json },
    async (path) => {
      const { result, throughLink } = await onMountPoint(path, (request) => call('readMountPoint', request));
      return { ...result, throughLink };
    },
    ({ target, throughLink }, path) => [
      `'${path}' is a ${throughLink ? 'symbolic link, leading to a ' : ''}mount point for volume '${target}'`,
    ],
  );
}

export function flushmount(values: { path?: string[] }): Promise<number> {
  return eachPath(values.path, async (path) => {
    await onMountPoint(path, (request) => call('flushMountPoint', request));
  });
}

export function rmmount({ dir }: { dir: string[] }): Promise<number> {
  return eachPath(dir, (path) =>
    entryAt(path)
      .then((request) => call('removeMountPoint', request))
      .catch(reword('EINVAL', `fs: '${path}' is not a mount point.`)),
  );
}

export function mkmount(values: {
  dir: string;
  vol: string;
  cell?: string;
  rw: boolean;
  fast: boolean;
  root: boolean;
}): Promise<number> {
  if (values.vol.length > MAX_VOLUME_NAME) throw new Error('volume name too long (length must be < 64 characters)');
  const [, prefix, volume = ''] = /^(?:([^:]*):)?(.*)$/s.exec(values.vol) ?? [];
  const cellName = prefix ?? values.cell;
  if (values.cell !== undefined && values.cell.toLowerCase() !== cellName?.toLowerCase()) {
    throw new Error('cellnames do not match.');
  }
  if (values.root && cellName === undefined) throw new Error('must provide cell when creating cellular mount point.');

  return attempt(async () => {
    const outside = 'fs: mount points must be created within the AFS file system';
    const parent = await at(posix.dirname(values.dir))
      .then((request) => call('pathCell', request))
      .catch(reword('EINVAL', outside))
      .catch(reword('ENOENT', outside));
    const cell = cellName === undefined ? parent.cell : (await findCell(cellName)).name;
    // The check is only advice, so database servers that do not answer are no reason to stop.
    if (!values.fast && !(await call('volumeExists', { cell, volume }).catch(() => true))) {
      console.error(`fs: warning, volume ${volume} does not exist in cell ${cellName ?? cell}.`);
    }
    const target = `${values.rw ? '%' : '#'}${cellName === undefined ? '' : `${cell}:`}${volume}`;
    await call('makeMountPoint', { ...(await entryAt(values.dir)), target });
  }, values.dir);
}
