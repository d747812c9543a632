/**
 * Who waits for DNS, and how long. Programs try names such as `package.json` in every directory above their own, and in
 * the dynamic root each could be a cell. So once DNS has been found silent, it is still asked but hardly waited for. A
 * look-up goes on when its callers have left, and a cell that it finds late is there for the next.
 */
import { LRUCache } from 'lru-cache';
import { findCellInDns, type DnsServer } from './dns.js';
import { endsWithin } from './time-limit.js';

const MISS_MS = 60_000;
const MISS_LIMIT = 1000;
/** Long enough for the answer to a query that had to be sent a second time. */
const GUESS_WAIT_MS = 3000;
const WAIT_WHILE_SILENT_MS = 200;
/** One domain's dead servers look like silence too, and must not leave us impatient for good. */
const SILENCE_MS = 60_000;

interface Lookup {
  readonly startedAt: number;
  readonly done: Promise<void>;
  isAnswered: boolean;
}

export class DnsLookups {
  readonly #nameServers: readonly string[];
  readonly #onFound: (cell: string, servers: DnsServer[]) => void;
  readonly #lookups = new LRUCache<string, Lookup>({ max: MISS_LIMIT, ttl: MISS_MS });
  /** Like `#answeredAt` and `startedAt`, by `performance.now`. */
  #silentUntil = 0;
  #answeredAt = 0;

  constructor(nameServers: readonly string[], onFound: (cell: string, servers: DnsServer[]) => void) {
    this.#nameServers = nameServers;
    this.#onFound = onFound;
  }

  get isSilent(): boolean {
    return performance.now() < this.#silentUntil;
  }

  /** Returns when the look-up has ended, or is not worth waiting for. An answer is remembered for a minute. */
  async ask(cell: string, isGuess: boolean): Promise<void> {
    const lookup = this.#lookups.get(cell) ?? this.#start(cell);
    const { isSilent } = this;
    if (!lookup.isAnswered && (isSilent || isGuess)) {
      const leftMs = lookup.startedAt + (isSilent ? WAIT_WHILE_SILENT_MS : GUESS_WAIT_MS) - performance.now();
      await endsWithin(Math.max(0, leftMs), lookup.done);
      if (!lookup.isAnswered) return this.#noteSilence(lookup);
    }
    await lookup.done;
  }

  #start(cell: string): Lookup {
    const onAnswer = (): void => {
      lookup.isAnswered = true;
      this.#answeredAt = performance.now();
      this.#silentUntil = 0;
    };
    const done = findCellInDns(cell, this.#nameServers, onAnswer).then((servers) => {
      if (servers.length > 0) this.#onFound(cell, servers);
      if (lookup.isAnswered) return;
      this.#lookups.delete(cell);
      this.#noteSilence(lookup);
    });
    const lookup: Lookup = { startedAt: performance.now(), done, isAnswered: false };
    this.#lookups.set(cell, lookup);
    return lookup;
  }

  #noteSilence({ startedAt }: Lookup): void {
    if (this.#answeredAt < startedAt) this.#silentUntil = performance.now() + SILENCE_MS;
  }
}
