import type { Principal } from '../../cell/tokens.js';
import type { CacheParts } from '../parts.js';
import type { Vnode } from '../vnode.js';
import { trackedStore, type SentStore } from '../writing/tracked-store.js';
import type { Rescue, RescueStore } from './rescue-store.js';

interface Job {
  vnode: Vnode;
  principal: Principal;
  rescue: Rescue;
  /** In seconds since 1970. */
  mtime: number;
  /** Told of each store before it is sent, and of where in the rescue's data its bytes begin. */
  onStore?: (sent: SentStore, position: number) => void;
}

/** Sends a rescue's bytes to their file in order, under the vnode's lock. `vnode.status` follows each call. */
export async function storeRescue(parts: CacheParts, rescues: RescueStore, job: Job): Promise<void> {
  const { vnode, principal, rescue, mtime, onStore } = job;
  let position = 0;
  for await (const piece of rescues.pieces(rescue)) {
    const { rpc, sent } = trackedStore(vnode, { mtime }, piece);
    onStore?.(sent, position);
    const { value } = await parts.runner.onVolume(vnode.home, principal, rpc);
    position += piece.length;
    parts.counters.bytesStored += piece.length;
    vnode.isUnsynced = true;
    parts.status.acceptOwn(vnode, value, 1);
  }
  parts.transfers.emit('transfer', 'store', vnode);
}
