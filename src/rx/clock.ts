/** Something with deadlines. */
export interface Task {
  /** Does what is due and returns the next deadline. May be called early. */
  tick(now: number): number;
}

/** A timer later than this means that the process was not running. */
const PAUSE_MS = 100;

/**
 * One timer for all of an endpoint's deadlines, armed only while there are some. Its time leaves out the spells in
 * which the process was stopped, since a peer that we have not pinged cannot be blamed for its silence.
 */
export class Clock {
  /** Milliseconds, as of the last `update`. */
  now = performance.now();
  readonly #tasks = new Set<Task>();
  readonly #afterTick: () => void;
  #pausedMs = 0;
  #armedFor = Infinity;
  #timer: NodeJS.Timeout | undefined;

  constructor(afterTick: () => void) {
    this.#afterTick = afterTick;
  }

  update(): void {
    const now = performance.now() - this.#pausedMs;
    const paused = Math.max(0, now - this.#armedFor - PAUSE_MS);
    this.#pausedMs += paused;
    this.now = now - paused;
  }

  /** Has `task` ticked at `deadline` or before, and from then on until it has no deadline or is cancelled. */
  schedule(task: Task, deadline: number): void {
    this.#tasks.add(task);
    this.#arm(deadline);
  }

  cancel(task: Task): void {
    this.#tasks.delete(task);
  }

  stop(): void {
    this.#tasks.clear();
    clearTimeout(this.#timer);
  }

  #arm(deadline: number): void {
    if (deadline >= this.#armedFor) return;
    clearTimeout(this.#timer);
    this.#armedFor = Math.max(deadline, this.now);
    // Going through setImmediate lets packets that have already arrived be read before any is taken for lost.
    this.#timer = setTimeout(() => setImmediate(this.#tick), Math.ceil(this.#armedFor - this.now));
  }

  readonly #tick = (): void => {
    this.update();
    this.#armedFor = Infinity;
    let earliest = Infinity;
    for (const task of this.#tasks) {
      const deadline = task.tick(this.now);
      if (deadline === Infinity) this.#tasks.delete(task);
      earliest = Math.min(earliest, deadline);
    }
    this.#arm(earliest);
    this.#afterTick();
  };
}
