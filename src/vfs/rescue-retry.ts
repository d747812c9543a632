import type { Cache } from '../cache/cache.js';
import type { Cells } from '../cell/cells.js';
import type { Volumes } from '../cell/volumes.js';
import { AfsError } from '../protocol/errors.js';
import { storeData } from '../protocol/rxafs.js';
import { sameVnode } from '../protocol/status.js';
import type { Caller } from './caller.js';

interface Context {
  cache: Cache;
  cells: Cells;
  volumes: Volumes;
}

/**
 * Stores a rescued write where it was meant to go, with the caller's present token, and then discards it.
 * Unless forced, it rejects with EBUSY if the file has changed since, for it would overwrite that change.
 */
export async function retryRescue({ cache, cells, volumes }: Context, caller: Caller, id: string, force: boolean) {
  const { rescues, status, runner } = cache;
  const rescue = await rescues.find(caller.uid, id);
  const cell = await cells.find(rescue.cell);
  if (!cell) throw new AfsError('ENODEV', `there is no cell ${rescue.cell}`);
  const vnode = status.vnode(await volumes.find(cell, String(rescue.fid.volume)), rescue.fid);

  await cache.writer.flush(vnode);
  const before = (await status.refetch(vnode, caller.principal)).dataVersion;
  if (!force && rescue.dataVersion !== before) {
    throw new AfsError('EBUSY', 'the file has been changed since; export the rescued bytes, or force the retry');
  }
  const sameFile = (await rescues.list(caller.uid)).filter(
    (other) => other.cell === rescue.cell && other.fid.volume === vnode.volume && sameVnode(other.fid, vnode),
  );

  let version = before;
  try {
    await vnode.lock.exclusive(async () => {
      let position = 0;
      for (const { offset, length } of rescue.extents) {
        const data = [await rescues.read(rescue, position, length)];
        const rpc = storeData(vnode, { mtime: Math.floor(Date.now() / 1000) }, offset, data);
        version = (await runner.onVolume(vnode.home, caller.principal, rpc)).value.dataVersion;
        position += length;
      }
    });
  } finally {
    status.discard(vnode, 'contents changed');
    // The author's own retry, whole or in part, is no reason to refuse their other rescues of the file.
    for (const other of sameFile) if (other.dataVersion === before) await rescues.rebase(other, version);
  }
  await rescues.discard(rescue);
}
