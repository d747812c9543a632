/** What `fs rescue` asks for: that lost bytes be stored after all, or be forgotten. */
import type { Principal } from '../../cell/tokens.js';
import { AfsError } from '../../protocol/errors.js';
import type { Vnode } from '../vnode.js';
import type { Records } from './records.js';
import { bytesOfRescue, type Rescue, type RescueStore } from './rescue-store.js';
import { storeRescue } from './store-rescue.js';

/** Stores a rescue and discards it. Unless forced, rejects with EBUSY if that might undo a later change. */
export async function retry(
  records: Records,
  vnode: Vnode,
  principal: Principal,
  asked: Rescue,
  force: boolean,
): Promise<void> {
  const { parts, rescues, losses, ragged, troubles } = records;
  const { status } = parts;
  requireNotHeld(rescues, asked);
  await vnode.lock.exclusive(() => ragged.mend(vnode, { uid: asked.uid, principal }));
  const rescue = await rescues.find(asked.uid, asked.id);
  const before = (await status.refetch(vnode, principal)).dataVersion;
  if (!force && rescue.dataVersion !== before) {
    throw new AfsError('EBUSY', 'the file has been changed since; export the rescued bytes, or force the retry');
  }
  await vnode.lock.exclusive(async () => {
    try {
      const mtime = Math.floor(Date.now() / 1000);
      await storeRescue(parts, rescues, { vnode, principal, rescue, mtime });
    } finally {
      status.discard(vnode, 'contents changed');
      // The author's own retry, whole or in part, is no reason to refuse their other rescues of the file.
      await rescues.rebase(vnode, before, vnode.status!.dataVersion, rescue.uid);
      await losses.noteOwnChange(vnode);
    }
    troubles.fill(vnode, rescue.extents, false, ({ uid }) => uid === rescue.uid);
    // Bytes that were refused during the retry have joined the rescue, and are not stored.
    const hasGrown = bytesOfRescue(await rescues.find(rescue.uid, rescue.id)) > bytesOfRescue(rescue);
    if (hasGrown) throw new AfsError('EAGAIN', 'more writes were refused meanwhile; retry again');
    await losses.retried(vnode, rescue);
  });
}

export async function discard({ rescues, losses }: Records, rescue: Rescue): Promise<void> {
  requireNotHeld(rescues, rescue);
  await losses.discard(rescue);
}

function requireNotHeld(rescues: RescueStore, rescue: Rescue): void {
  if (!rescues.isHeld(rescue)) return;
  throw new AfsError('EBUSY', 'its file is still open, and it will be stored once its writer has a token and a server');
}
