/** Whether somebody is waiting for a call, or it only prepares for what they may ask next. */
export type Urgency = 'waiting' | 'background';

const BUSY_BACKOFF_MS = 5000;

/** Bounds the calls in flight to one server. Background calls go last, and leave a place free for a waiting caller. */
export class CallGate {
  readonly #limit: number;
  readonly #queues: Record<Urgency, (() => void)[]> = { waiting: [], background: [] };
  #inFlight = 0;
  #busyUntil = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  get backgroundLimit(): number {
    return Date.now() < this.#busyUntil ? 1 : Math.max(1, this.#limit - 1);
  }

  /** Whether a background call would start at once. */
  get hasRoom(): boolean {
    return this.#inFlight < this.backgroundLimit;
  }

  /** The server said that it is busy: keep background calls away for a while. */
  backOff(): void {
    this.#busyUntil = Date.now() + BUSY_BACKOFF_MS;
  }

  /** Returns nothing to wait for if there is a place at once. Each `enter` needs its `leave`. */
  enter(urgency: Urgency): Promise<void> | undefined {
    if (this.#inFlight >= (urgency === 'waiting' ? this.#limit : this.backgroundLimit)) {
      return new Promise((resolve) => this.#queues[urgency].push(resolve));
    }
    this.#inFlight++;
    return undefined;
  }

  leave(): void {
    this.#inFlight--;
    for (let next = this.#next(); next; next = this.#next()) {
      this.#inFlight++;
      next();
    }
  }

  #next(): (() => void) | undefined {
    if (this.#inFlight >= this.#limit) return undefined;
    return this.#queues.waiting.shift() ?? (this.hasRoom ? this.#queues.background.shift() : undefined);
  }
}
