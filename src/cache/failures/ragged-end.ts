/**
 * The end of a file after a store in pieces has failed: later pieces may be there, with zeros where earlier ones belong.
 * `failed-stores.ts` says when it is mended.
 *
 * The holes are filled, which leaves the file as one long store would have if it had been cut off. To cut the file back
 * is a last resort. A server has no call that does so only if the file is unchanged, and so it could take with it what
 * another client adds at that very moment.
 */
import type { Principal } from '../../cell/tokens.js';
import { hasCode } from '../../protocol/errors.js';
import { fetchData } from '../../protocol/fetch-data.js';
import { storeLength } from '../../protocol/rxafs.js';
import type { CacheParts } from '../parts.js';
import type { Vnode } from '../vnode.js';
import { PIECE_BYTES, type Scatter } from '../writing/piece-store.js';
import { trackedStore } from '../writing/tracked-store.js';

/** The file as it is on the server. */
interface Finding {
  /** Where in our bytes the pieces begin that are lacking, and that have one of ours behind them. */
  holes: number[];
  /** Whether it has, from `offset` on, nothing but our bytes and zeros. */
  isTailOurs: boolean;
  /** Whether our stores, and nothing else, can have made it so. */
  isAllOurs: boolean;
}

/** A ragged end in a lasting record. */
export interface RaggedEndDescription extends Omit<Scatter, 'run'> {
  offset: number;
  dataVersion: number;
  base64: string;
}

export class RaggedEnd {
  readonly offset: number;
  readonly #parts: CacheParts;
  readonly #bytes: Buffer;
  readonly #mtime: number;
  #mostSteps: number;

  static revive(parts: CacheParts, vnode: Vnode, { offset, dataVersion, base64, ...rest }: RaggedEndDescription) {
    const bytes = Buffer.from(base64, 'base64');
    return new RaggedEnd(parts, vnode, { ...rest, run: { offset, length: bytes.length, data: [bytes] } }, dataVersion);
  }

  constructor(
    parts: CacheParts,
    readonly vnode: Vnode,
    { run, mtime, unknownSteps }: Scatter,
    /** The last version that we saw before it was mended. */
    readonly dataVersion = vnode.status!.dataVersion,
  ) {
    this.#parts = parts;
    this.offset = run.offset;
    this.#bytes = Buffer.concat(run.data);
    this.#mtime = mtime;
    this.#mostSteps = unknownSteps;
  }

  describe(): RaggedEndDescription {
    const { offset, dataVersion } = this;
    return {
      offset,
      dataVersion,
      base64: this.#bytes.toString('base64'),
      mtime: this.#mtime,
      unknownSteps: this.#mostSteps,
    };
  }

  /**
   * Runs under the vnode's lock. `isLate` means that another client has had time to put zeros there on purpose, so
   * nothing is done to a file that one has changed. It can be run again after it has rejected.
   */
  async mend(principal: Principal, isLate: boolean): Promise<{ isMended: boolean; isAllOurs: boolean }> {
    let found = await this.#examine(principal);
    if (found.holes.length > 0 && (found.isAllOurs || !isLate)) {
      try {
        await this.#fill(principal, found.holes).catch((error: unknown) => this.#cutBack(principal, error));
      } finally {
        this.#parts.status.discard(this.vnode, 'contents changed');
      }
      found = await this.#examine(principal);
    }
    return { isMended: found.holes.length === 0, isAllOurs: found.isAllOurs };
  }

  async #fill(principal: Principal, holes: readonly number[]): Promise<void> {
    const { vnode } = this;
    for (const at of holes) {
      const bytes = this.#bytes.subarray(at, at + PIECE_BYTES);
      const piece = { offset: this.offset + at, length: bytes.length, data: [bytes] };
      const { rpc, sent } = trackedStore(vnode, { mtime: vnode.status!.mtime }, piece);
      await this.#parts.runner
        .onVolume(vnode.home, principal, rpc)
        .finally(() => (this.#mostSteps += 1 + sent.unansweredTries));
    }
  }

  /** A hole takes no room on the server's disk, so there may be none to fill it. */
  async #cutBack(principal: Principal, refusal: unknown): Promise<void> {
    if (!hasCode(refusal, 'ENOSPC')) throw refusal;
    const { vnode } = this;
    const { holes, isTailOurs } = await this.#examine(principal);
    if (holes.length === 0 || !isTailOurs) return;
    // Once only: a second try could come long after the look that allowed it.
    const { name, invoke } = storeLength(vnode, { mtime: vnode.status!.mtime }, this.offset + holes[0]!);
    this.#mostSteps++;
    await this.#parts.runner.onVolume(vnode.home, principal, { name, invoke, repeatable: false });
  }

  async #examine(principal: Principal): Promise<Finding> {
    const { vnode } = this;
    const target = Buffer.alloc(this.#bytes.length);
    const reply = await this.#parts.runner.onVolume(vnode.home, principal, fetchData(vnode, this.offset, target));
    this.#parts.status.accept(vnode, reply.value, reply);
    const { status, count } = reply.value;

    const [holes, lacking]: [number[], number[]] = [[], []];
    let isTailOurs = status.length <= this.offset + target.length;
    for (let at = 0; at < count; at += PIECE_BYTES) {
      const end = Math.min(count, at + PIECE_BYTES);
      const [found, ours] = [target.subarray(at, end), this.#bytes.subarray(at, end)];
      if (found.equals(ours)) holes.push(...lacking.splice(0));
      else if (isCutOff(found, ours)) lacking.push(at);
      else isTailOurs = false;
    }
    const steps = status.dataVersion - this.dataVersion;
    const mayBeOurSteps = steps === 0 || (steps > 0 && steps <= this.#mostSteps && status.mtime === this.#mtime);
    return { holes, isTailOurs, isAllOurs: isTailOurs && mayBeOurSteps };
  }
}

/** Whether `found` is a beginning of `ours`, perhaps an empty one, and then zeros. */
function isCutOff(found: Buffer, ours: Buffer): boolean {
  const length = found.findLastIndex((byte) => byte !== 0) + 1;
  return found.subarray(0, length).equals(ours.subarray(0, length));
}
