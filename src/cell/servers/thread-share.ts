/**
 * How many of a file server's threads our long calls may keep. A thread stays with a call for as long as its data takes
 * to cross the link, and a server has only nine by default. Once all are taken, every other client waits.
 *
 * So while long calls are being made, we ask the server how many threads are idle, as `rxdebug` does, and leave some.
 */
import type { Connection, ServerThreads } from '../../rx/index.js';

/** Two of the idle threads are kept for the server's statistics service (`viced.c`), and two are for other clients. */
const SPARED = 4;
/** Until the server has answered, which it need never do. This suits nine threads. */
const UNINFORMED = 7;
/** With fewer, we would only give way to clients that do not hold back. */
const LEAST = 3;
const ASK_EVERY_MS = 250;

export class ThreadShare {
  limit = UNINFORMED;
  readonly #onChange: () => void;
  #running = 0;
  #mostIdle = 0;
  #askedAt = -Infinity;

  constructor(onChange: () => void) {
    this.#onChange = onChange;
  }

  /** Must come just before a long call is sent on the connection, and `ended` after it. */
  starting(connection: Pick<Connection, 'askAboutThreads'>): void {
    const ours = this.#running++;
    const now = performance.now();
    if (now - this.#askedAt < ASK_EVERY_MS) return;
    this.#askedAt = now;
    connection.askAboutThreads((threads) => this.#learn(threads, ours));
  }

  ended(): void {
    this.#running--;
  }

  #learn({ idle, waitingCalls }: ServerThreads, ours: number): void {
    this.#mostIdle = Math.max(this.#mostIdle, idle);
    // A call whose last packets are on their way is still ours, though its thread is idle, so the sum can be too high.
    this.limit = Math.max(LEAST, Math.min(ours + idle - waitingCalls, this.#mostIdle) - SPARED);
    this.#onChange();
  }
}
