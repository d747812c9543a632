/**
 * The round trip of an empty link: the least that has been seen, until the path becomes longer, as when a laptop leaves
 * the server's own network. Our own transfers and a busy machine lengthen round trips too. So a rise is believed only if
 * it first shows while there is no transfer, and the samples that follow agree closely, as distance makes them do.
 */

/** A sample is surprising if it is over twice the base, and this much more. */
const SURPRISE_MS = 4;
const SAMPLES_TO_JUDGE = 10;
/** Half of those must be within this factor of the least. */
const CLOSE = 1.2;

export class BaseRtt {
  /** 0 until measured. */
  ms = 0;
  /** Surprising samples in a row. */
  #surprises: number[] = [];

  /** Whether more samples are wanted soon. */
  get isInDoubt(): boolean {
    return this.#surprises.length > 0;
  }

  measured(sampleMs: number, isLinkIdle: boolean): void {
    this.ms = Math.min(this.ms || sampleMs, sampleMs);
    if (sampleMs <= 2 * this.ms + SURPRISE_MS) this.#surprises.length = 0;
    else if (isLinkIdle || this.isInDoubt) this.#surprises.push(sampleMs);
    if (this.#surprises.length < SAMPLES_TO_JUDGE) return;
    const sorted = this.#surprises.splice(0).sort((a, b) => a - b);
    if (sorted[SAMPLES_TO_JUDGE / 2 - 1]! <= CLOSE * sorted[0]!) this.ms = sorted[0]!;
  }
}
