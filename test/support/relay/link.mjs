const REORDER_MS = 5;

/** Packets that all wait equally long, so the oldest is always due first. */
class DelayLine {
  #waiting = [];
  #timer;

  add(delayMs, send) {
    this.#waiting.push({ due: performance.now() + delayMs, send });
    if (!this.#timer) this.#timer = setTimeout(() => this.#release(), delayMs);
  }

  #release() {
    const now = performance.now();
    const firstEarly = this.#waiting.findIndex(({ due }) => due > now);
    for (const { send } of this.#waiting.splice(0, firstEarly < 0 ? Infinity : firstEarly)) send();
    const next = this.#waiting[0];
    this.#timer = next && setTimeout(() => this.#release(), next.due - performance.now());
  }
}

/** One direction of a bad network. The same seed gives the nth packet the same fate. */
export class Link {
  #state;
  #inOrder = new DelayLine();
  #overtaken = new DelayLine();

  constructor(seed) {
    this.#state = Math.imul(seed, 0x9e3779b1) || 1;
  }

  /** Calls `send` never, once or twice, now or later. Returns whether the packet will arrive. */
  carry(bytes, { roundTripMs = 0, loss = 0, duplication = 0, reordering = 0, maxBytes = Infinity }, send) {
    if (bytes > maxBytes || this.#happens(loss)) return false;
    const delayMs = roundTripMs / 2;
    for (let copies = this.#happens(duplication) ? 2 : 1; copies > 0; copies--) {
      if (this.#happens(reordering)) this.#overtaken.add(delayMs + REORDER_MS, send);
      else if (delayMs > 0) this.#inOrder.add(delayMs, send);
      else send();
    }
    return true;
  }

  /** Draws from a 32-bit xorshift generator. */
  #happens(probability) {
    if (probability === 0) return false;
    this.#state ^= this.#state << 13;
    this.#state ^= this.#state >>> 17;
    this.#state ^= this.#state << 5;
    return (this.#state >>> 0) / 2 ** 32 < probability;
  }
}
