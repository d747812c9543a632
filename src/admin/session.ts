/** A cell, opened for administration: its database servers, the caller's credentials, and Rx to any of its servers. */
import type { LoginCell } from '../cell/login.js';
import { productVersion } from '../config/version.js';
import { listMax, PR_SERVICE } from '../protocol/admin/pr.js';
import { listPartitions } from '../protocol/admin/volser-reports.js';
import { VOLSER_SERVICE } from '../protocol/admin/volser.js';
import type { Rpc } from '../protocol/rpc.js';
import { probeServer, VL_SERVICE } from '../protocol/vl.js';
import { CHANNELS, Endpoint, RxError, type CallOptions, type Connection, type RxkadCredential } from '../rx/index.js';
import { findCredentials } from './credentials.js';
import { findCell } from './find-cell.js';

export interface SessionOptions {
  cell?: string;
  /** A directory with ThisCell and CellServDB. */
  config?: string;
  noauth?: boolean;
  /** Without it, as in OpenAFS, calls are authenticated and their contents go in clear. */
  encrypt?: boolean;
  /** Told why a call is taking long. */
  onNotice?: (text: string) => void;
}

export interface Service {
  readonly port: number;
  readonly id: number;
}

/** For each service's id, a cheap call that changes nothing. */
const GREETINGS: Record<number, () => Rpc<unknown>> = {
  [PR_SERVICE.id]: listMax,
  [VL_SERVICE.id]: probeServer,
  [VOLSER_SERVICE.id]: listPartitions,
};
/** A server keeps a channel's last call for at least its dead time, which is 12 s by default. */
const REMEMBERED_MS = 5000;

export class AdminSession {
  readonly #endpoint: Endpoint;
  readonly #credential: RxkadCredential | undefined;
  readonly #connections = new Map<string, Connection>();
  /** When each connection's last call ended, if it succeeded. */
  readonly #answeredAt = new WeakMap<Connection, number>();

  private constructor(
    readonly cell: LoginCell,
    /** Why the session is anonymous, if it is so against the caller's wish. */
    readonly whyAnonymous: string | undefined,
    readonly notice: (text: string) => void,
    endpoint: Endpoint,
    credential: RxkadCredential | undefined,
  ) {
    this.#endpoint = endpoint;
    this.#credential = credential;
  }

  /** Calls no server. Throws `NoConfigurationError` or `UnknownCellError`. */
  static async open({ noauth, encrypt, onNotice = () => undefined, ...where }: SessionOptions): Promise<AdminSession> {
    const cell = await findCell(where.cell, where.config);
    const found = noauth ? undefined : await findCredentials(cell);
    const endpoint = await Endpoint.open({ ports: [0], version: productVersion() });
    if (!found || found.source === 'none') return new AdminSession(cell, found?.reason, onNotice, endpoint, undefined);
    const { kvno, sessionKey, ticket } = found.token;
    const credential = { level: encrypt ? 'crypt' : 'clear', kvno, sessionKey, ticket } as const;
    return new AdminSession(cell, undefined, onNotice, endpoint, credential);
  }

  /** The one connection to that service, made anew if it has failed. It carries four calls at a time. */
  connect(address: string, { port, id }: Service, { anonymous = false } = {}): Connection {
    const key = `${address} ${port} ${id} ${anonymous}`;
    let connection = this.#connections.get(key);
    if (!connection || connection.failed) {
      connection = this.#endpoint.connect({ address, port }, id, anonymous ? undefined : this.#credential);
      this.#connections.set(key, connection);
    }
    return connection;
  }

  /** Makes one try at one server. A refusal or a silence rejects with an `RxError`. */
  async call<T>(
    address: string,
    service: Service,
    rpc: Rpc<T>,
    options: CallOptions & { anonymous?: boolean } = {},
  ): Promise<T> {
    const connection = this.connect(address, service, options);
    const greeting = !rpc.repeatable && this.#mayTakeUnusedChannel(connection) && GREETINGS[service.id];
    if (greeting) {
      // A once-only request that was lost is sent again only when the answer to a ping says so, and a stock server
      // ignores pings on a channel that has had no call (`rxi_ReceiveServerCall`). Ours will follow on this one's.
      const { deadMs, signal } = options;
      await this.#invoke(connection, greeting(), { deadMs, signal }).catch((error) => {
        if (!(error instanceof RxError && error.remote)) throw error;
      });
    }
    return this.#invoke(connection, rpc, options);
  }

  /** Fails the calls that are still running. */
  close(): Promise<void> {
    return this.#endpoint.close();
  }

  /** A call takes another channel than the last one if that is busy, or has ended in an abort. */
  #mayTakeUnusedChannel(connection: Connection): boolean {
    const idleMs = performance.now() - (this.#answeredAt.get(connection) ?? -Infinity);
    return idleMs > REMEMBERED_MS || connection.freeChannels < CHANNELS;
  }

  async #invoke<T>(connection: Connection, rpc: Rpc<T>, options: CallOptions): Promise<T> {
    try {
      const atMostOnce = !rpc.repeatable;
      const result = await rpc.invoke((request, sink) => connection.call(request, { atMostOnce, sink, ...options }));
      this.#answeredAt.set(connection, performance.now());
      return result;
    } catch (error) {
      this.#answeredAt.delete(connection);
      throw error;
    }
  }
}
