/** The step at which bytes become lost. `failed-stores.ts` says what that means. */
import type { AfsError } from '../../protocol/errors.js';
import type { Vnode } from '../vnode.js';
import type { Run } from '../writing/dirty-data.js';
import type { Author, Batch } from '../writing/unstored-writes.js';
import type { Records } from './records.js';
import { extentsOf, type Bytes } from './rescue-store.js';

/** Bytes that are about to be lost, and how they were written. */
export interface Lost extends Pick<Batch, 'isAppended' | 'isAcknowledged'> {
  bytes: Bytes;
}

/** All but the writing of the rescue is done before this first waits, so no write can slip in behind the bytes. */
export async function lose(
  { parts, losses, troubles }: Records,
  vnode: Vnode,
  author: Author,
  error: AfsError,
  lost: readonly Lost[],
  isTold = false,
): Promise<void> {
  const kept = lost.map(({ bytes, isAppended, isAcknowledged }) => {
    // Each refused append was aimed at the same end, and in the rescue it would cover the one before.
    const end = losses.find(vnode, author.uid)?.gap.end ?? 0;
    const placed = isAppended && !('id' in bytes) ? movedBehind(end, bytes) : bytes;
    troubles.add(vnode, author, error, extentsOf(placed), isAcknowledged, isTold);
    return losses.keep(vnode, author, error, placed, isAcknowledged);
  });
  parts.status.discard(vnode, 'store failed');
  await Promise.all(kept);
}

function movedBehind(end: number, runs: readonly Run[]): Run[] {
  const distance = Math.max(0, end - runs[0]!.offset);
  return runs.map((run) => ({ ...run, offset: run.offset + distance }));
}
