import { CHANNELS, type Connection } from '../../rx/index.js';
import type { Identity } from '../tokens.js';

/** A server forgets a connection after 700 s. To use many of those again at once is like opening them all at once. */
const UNUSED_MS = 600_000;

/** The connections to one server, by identity. */
export class ConnectionPool {
  readonly #connections = new Map<Identity, Connection[]>();
  /** Taken out of use, but still carrying a call. */
  readonly #draining = new Set<Connection>();
  readonly #usedAt = new WeakMap<Connection, number>();
  /** The calls that have found no free channel, oldest first. */
  readonly #waiting = new Map<Identity, Set<() => void>>();

  /** A connection with a free channel. The caller must start its call before it awaits anything. */
  free(identity: Identity): Connection | undefined {
    return this.#connections.get(identity)?.find((connection) => !connection.failed && connection.freeChannels > 0);
  }

  add(identity: Identity, connection: Connection): void {
    this.#usedAt.set(connection, Date.now());
    this.#connections.set(identity, [...(this.#connections.get(identity) ?? []), connection]);
  }

  /** A call has ended on the connection. */
  release(identity: Identity, connection: Connection): void {
    this.#usedAt.set(connection, Date.now());
    const waiting = this.#waiting.get(identity);
    if (!waiting) return;
    const [wake] = waiting;
    waiting.delete(wake!);
    wake?.();
  }

  /** Returns when a channel has been released for this caller, or as `opening` does. */
  async waitForChannel(identity: Identity, opening: Promise<void>): Promise<void> {
    const waiting = this.#waiting.get(identity) ?? new Set();
    this.#waiting.set(identity, waiting);
    let wake!: () => void;
    try {
      await Promise.race([opening, new Promise<void>((resolve) => waiting.add((wake = resolve)))]);
    } finally {
      waiting.delete(wake);
      if (this.#waiting.get(identity)?.size === 0) this.#waiting.delete(identity);
    }
  }

  /** Stops using every connection. Calls that are running may still finish. */
  retireAll(): void {
    this.#retire(() => true);
  }

  /** Closes the connections that have failed, or whose token is gone, and those past the first that lie unused. */
  sweep(): void {
    const isSpare = (identity: Identity, connection: Connection): boolean =>
      connection !== this.#connections.get(identity)![0] && Date.now() - this.#usedAt.get(connection)! > UNUSED_MS;
    this.#retire((identity, connection) => identity.retired || connection.failed || isSpare(identity, connection));
  }

  #retire(isDone: (identity: Identity, connection: Connection) => boolean): void {
    for (const [identity, connections] of this.#connections) {
      for (const connection of connections) if (isDone(identity, connection)) this.#draining.add(connection);
      const kept = connections.filter((connection) => !this.#draining.has(connection));
      if (kept.length > 0) this.#connections.set(identity, kept);
      else this.#connections.delete(identity);
    }
    for (const connection of this.#draining) {
      if (!connection.failed && connection.freeChannels < CHANNELS) continue;
      connection.close();
      this.#draining.delete(connection);
    }
  }
}
