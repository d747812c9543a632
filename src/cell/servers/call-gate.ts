/** Whether somebody is waiting for a call, or it only prepares for what they may ask next. */
export type Urgency = 'waiting' | 'background';

/** How many calls may be in flight now. `long` bounds those among them that keep a server thread for round trips. */
export interface GateLimits {
  calls(): number;
  long(): number;
}

interface Waiter {
  readonly isLong: boolean;
  readonly admit: () => void;
}

const BUSY_BACKOFF_MS = 5000;

/** Bounds the calls in flight to one server. Background calls go last, and leave a place free for a waiting caller. */
export class CallGate {
  readonly #limits: GateLimits;
  readonly #queues: Record<Urgency, Waiter[]> = { waiting: [], background: [] };
  #inFlight = 0;
  #longInFlight = 0;
  #busyUntil = 0;

  constructor(limits: GateLimits) {
    this.#limits = limits;
  }

  get backgroundLimit(): number {
    return Date.now() < this.#busyUntil ? 1 : Math.max(1, this.#limits.calls() - 1);
  }

  get longBackgroundLimit(): number {
    return Math.max(1, this.#limits.long() - 1);
  }

  /** Whether a background call would start at once. */
  get hasRoom(): boolean {
    return this.#hasPlace('background', false);
  }

  get hasRoomForLong(): boolean {
    return this.#hasPlace('background', true);
  }

  /** The server said that it is busy: keep background calls away for a while. */
  backOff(): void {
    this.#busyUntil = Date.now() + BUSY_BACKOFF_MS;
  }

  /** Returns nothing to wait for if there is a place at once. Each `enter` needs its `leave`. */
  enter(urgency: Urgency, isLong = false): Promise<void> | undefined {
    if (!this.#hasPlace(urgency, isLong)) return new Promise((admit) => this.#queues[urgency].push({ isLong, admit }));
    this.#count(isLong, 1);
    return undefined;
  }

  leave(isLong = false): void {
    this.#count(isLong, -1);
    this.admitWaiters();
  }

  /** Must be called when a limit has risen, unless that can wait for the next call to end. */
  admitWaiters(): void {
    for (let next; (next = this.#next('waiting') ?? this.#next('background'));) {
      this.#count(next.isLong, 1);
      next.admit();
    }
  }

  #next(urgency: Urgency): Waiter | undefined {
    const queue = this.#queues[urgency];
    if (queue.length === 0 || !this.#hasPlace(urgency, false)) return undefined;
    const index = this.#hasPlace(urgency, true) ? 0 : queue.findIndex(({ isLong }) => !isLong);
    return index < 0 ? undefined : queue.splice(index, 1)[0];
  }

  #hasPlace(urgency: Urgency, isLong: boolean): boolean {
    const isWaiting = urgency === 'waiting';
    if (this.#inFlight >= (isWaiting ? this.#limits.calls() : this.backgroundLimit)) return false;
    return !isLong || this.#longInFlight < (isWaiting ? this.#limits.long() : this.longBackgroundLimit);
  }

  #count(isLong: boolean, step: number): void {
    this.#inFlight += step;
    if (isLong) this.#longInFlight += step;
  }
}
