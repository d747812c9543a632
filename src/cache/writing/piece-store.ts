/**
 * Adds a long run to a file over a long link, as many small stores at once.
 *
 * One store moves 45 KB in a round trip, and has the file's lock on the server meanwhile, so long ones gain nothing by
 * going together. A piece that fits its call's first window is there whole when the server takes the lock. Pieces can
 * run out of order, and until the earlier one has run the file has zeros in its place. So they go only past the end of
 * the file, where there is nothing to spoil, and `failures/ragged-end.ts` deals with what a failure leaves.
 */
import type { Server } from '../../cell/servers/server.js';
import type { Principal } from '../../cell/tokens.js';
import { hasCode } from '../../protocol/errors.js';
import { SHORT_REQUEST_BYTES } from '../../protocol/rpc.js';
import type { FetchStatus } from '../../protocol/status.js';
import type { CacheParts } from '../parts.js';
import type { Vnode } from '../vnode.js';
import { sliceOf, type Run } from './dirty-data.js';
import { trackedStore } from './tracked-store.js';

export const PIECE_BYTES = SHORT_REQUEST_BYTES;
const SHORTEST_RUN_BYTES = 256 * 1024;
/** No piece goes further than this beyond one that is unanswered, which bounds the part that can have holes. */
const SPAN_BYTES = 2 ** 20;
/** Over a shorter link, one store moves over 4 MiB a second. A busy machine can make a near server seem half as far. */
const LONG_LINK_MS = 10;
/** One long store moves as much. A slow link, a busy server or `-maxcalls` may allow no more. */
const FEW_PIECES = 2;
/** A token that ran out among the pieces would leave holes, and no right to fill them. Clocks may differ this much. */
const TOKEN_MARGIN_MS = 300_000;

export interface PieceJob {
  vnode: Vnode;
  principal: Principal;
  run: Run;
  /** In seconds since 1970. */
  mtime: number;
  /** Told of each status that a piece returns, in no order. */
  onAnswer(status: FetchStatus): void;
  /** Told of bytes that the server has, with no gap before them. */
  onStored(bytes: number): void;
}

/** What may be in the file beyond its clean beginning, after a piece has failed. */
export interface Scatter {
  /** From the first piece that failed to the last that was sent. */
  readonly run: Run;
  readonly mtime: number;
  /** How far the stores that failed can have raised the data version. */
  readonly unknownSteps: number;
}

export interface PieceFailure {
  cause: unknown;
  /** Absent if the server certainly has nothing of the rest. */
  scatter?: Scatter;
}

/** Whether pieces suit a run that goes to a file of this length. */
export function suitsPieces(parts: CacheParts, vnode: Vnode, principal: Principal, run: Run, fileLength: number) {
  if (run.offset < fileLength || run.length < SHORTEST_RUN_BYTES) return false;
  const server = vnode.home.preferredServer;
  return server !== undefined && mayGoOn(parts, vnode, principal, server);
}

function mayGoOn({ runner }: CacheParts, { home }: Vnode, principal: Principal, server: Server): boolean {
  const { expiresAt = Infinity } = runner.identityOf(principal, home);
  const isLinkRight = server.link.minRttMs >= LONG_LINK_MS && server.usefulCalls > FEW_PIECES;
  return isLinkRight && server === home.preferredServer && expiresAt - Date.now() > TOKEN_MARGIN_MS;
}

/**
 * Stores the run, or as much of its beginning as pieces go on suiting. It never rejects, and returns only when no piece
 * is running. The caller has the vnode's lock, and has just asked `suitsPieces`.
 */
export async function storeInPieces(parts: CacheParts, job: PieceJob): Promise<PieceFailure | undefined> {
  const { vnode, principal, run, mtime } = job;
  const server = vnode.home.preferredServer!;
  const window = server.pieceWindow;
  /** Pieces go by where in the run they begin. These are sent and not known to be stored, in order. */
  const open = new Set<number>();
  const causes = new Map<number, unknown>();
  let [next, clean, running, reach, unknownSteps] = [0, 0, 0, 0, 0];
  let wake = (): void => undefined;

  async function send(start: number): Promise<void> {
    const { rpc, sent } = trackedStore(vnode, { mtime }, sliceOf(run, start, start + PIECE_BYTES));
    open.add(start);
    running++;
    try {
      const reply = await parts.runner.onVolume(vnode.home, principal, rpc);
      window.answered(server.link, reply.sentAt, Date.now());
      open.delete(start);
      job.onAnswer(reply.value);
    } catch (cause) {
      causes.set(start, cause);
      // A full disk stops a store halfway, which counts as a change. These two come before the server writes.
      if (!hasCode(cause, 'EDQUOT', 'EACCES')) sent.unansweredTries++;
    }
    unknownSteps += sent.unansweredTries;
    if (!causes.has(start) || sent.unansweredTries > 0) reach = Math.max(reach, start + sent.length);
    running--;
    wake();
  }

  const maySend = (): boolean =>
    causes.size === 0 &&
    next < Math.min(run.length, clean + SPAN_BYTES) &&
    running < window.shareOf(server.usefulCalls) &&
    mayGoOn(parts, vnode, principal, server);

  window.join(server.link, Date.now());
  for (;;) {
    for (; maySend(); next += PIECE_BYTES) void send(next);
    if (running === 0) break;
    await new Promise<void>((resolve) => (wake = resolve));
    const [first = Math.min(next, run.length)] = open;
    job.onStored(first - clean);
    clean = first;
  }
  window.leave();

  if (causes.size === 0) return undefined;
  const scatter = reach > clean ? { run: sliceOf(run, clean, reach), mtime, unknownSteps } : undefined;
  return { cause: causes.get(clean), scatter };
}
