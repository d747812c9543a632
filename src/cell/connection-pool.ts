import type { Connection } from '../rx/index.js';
import type { Identity } from './tokens.js';

const CHANNELS = 4;

/** The connections to one server, by identity. */
export class ConnectionPool {
  readonly #connections = new Map<Identity, Connection[]>();
  /** Taken out of use, but still carrying a call. */
  readonly #draining = new Set<Connection>();

  /** A connection with a free channel. The caller must start its call before it awaits anything. */
  free(identity: Identity): Connection | undefined {
    return this.#connections.get(identity)?.find((connection) => !connection.failed && connection.freeChannels > 0);
  }

  add(identity: Identity, connection: Connection): void {
    this.#connections.set(identity, [...(this.#connections.get(identity) ?? []), connection]);
  }

  /** Stops using every connection. Calls that are running may still finish. */
  retireAll(): void {
    this.#retire(() => true);
  }

  /** Closes the connections that have failed, or whose token is gone. */
  sweep(): void {
    this.#retire((identity, connection) => identity.retired || connection.failed);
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
