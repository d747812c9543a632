import { Abort } from '../protocol/errors.js';
import type { Rpc, Send } from '../protocol/rpc.js';
import { FILE_SERVICE, getCapabilities } from '../protocol/rxafs.js';
import { probeServer, VL_SERVICE } from '../protocol/vl.js';
import { ForgottenCallError, RxCode, RxError, type Connection, type Endpoint, type PeerAddress } from '../rx/index.js';
import { CallGate, type Urgency } from './call-gate.js';
import type { Cell } from './cells.js';
import { ConnectionPool } from './connection-pool.js';
import { nextMoment, type Moment } from './moment.js';
import { ANONYMOUS, type Identity } from './tokens.js';

export type ServerKind = 'file' | 'vl';

/** A call's result, with what is needed to judge the callback that came with it. */
export interface Reply<T> {
  readonly value: T;
  readonly server: Server;
  readonly identity: Identity;
  readonly sent: Moment;
  /** Milliseconds since 1970. */
  readonly sentAt: number;
}

export interface CallLimits {
  urgency: Urgency;
  /** How long the server may stay silent. */
  deadMs: number;
}

/** The server could not be reached before the call itself was sent, so the call has certainly not run. */
export class NotSentError extends Error {}

export interface ServerOwner {
  readonly endpoint: Endpoint;
  readonly maxCalls: number;
  rankOf(server: Server): number;
  onFirstContact(server: Server): void;
  onHealthChange(server: Server): void;
  distrust(server: Server): void;
}

/** Short enough for the next replica to answer within three seconds. Pings keep a slow server from looking dead. */
export const QUICK_DEAD_MS = 2000;
const IDLE_MS = 120_000;
const SERVICES = {
  file: { id: FILE_SERVICE.id, probe: getCapabilities() },
  vl: { id: VL_SERVICE.id, probe: probeServer() },
};

/** One service at one address: its connections, its health and the calls in flight to it. */
export class Server implements PeerAddress {
  readonly gate: CallGate;
  readonly counters = { calls: 0, failures: 0, totalMs: 0 };
  /** Milliseconds since 1970, or 0 for never. `downSince` is 0 while the server is up. */
  downSince = 0;
  lastAnswerAt = 0;
  lastSilenceAt = 0;
  lastUsedAt = 0;
  /** Callbacks asked for before this moment do not count. */
  callbacksLost: Moment = 0;
  /** Round trips and retransmissions, once there has been a connection. */
  link: Connection['peer'] = { rttMs: 0, minRttMs: 0, retransmissions: 0 };

  readonly #owner: ServerOwner;
  readonly #pool = new ConnectionPool();
  #connecting: Promise<void> | undefined;
  #probing: Promise<boolean> | undefined;

  constructor(
    owner: ServerOwner,
    readonly kind: ServerKind,
    readonly cell: Cell,
    readonly address: string,
    readonly port: number,
  ) {
    this.#owner = owner;
    this.gate = new CallGate(owner.maxCalls);
  }

  get isDown(): boolean {
    return this.downSince !== 0;
  }

  /** Lower is preferred. */
  get rank(): number {
    return this.#owner.rankOf(this);
  }

  /** One call moves a window of 45 KB per round trip, so a longer link needs more of them at once to stay full. */
  get usefulCalls(): number {
    return Math.min(this.gate.backgroundLimit, 4 + Math.floor(this.link.minRttMs * 2));
  }

  /** One try, with no retry. Rejects with RxError, NotSentError, or an AfsError if the reply is malformed. */
  async call<T>(identity: Identity, rpc: Rpc<T>, { urgency, deadMs }: CallLimits): Promise<Reply<T>> {
    this.lastUsedAt = Date.now();
    const turn = this.gate.enter(urgency);
    try {
      if (turn) await turn;
      for (;;) {
        if (this.isDown) throw new NotSentError(`${this.address} is not answering`);
        const connection = this.#pool.free(identity);
        if (connection) return await this.#invoke(connection, identity, rpc, deadMs);
        await this.#connect(identity);
      }
    } finally {
      this.gate.leave();
    }
  }

  /** Finds out whether the server answers, and records it. */
  probe(): Promise<boolean> {
    this.#probing ??= this.#sendProbe().finally(() => (this.#probing = undefined));
    return this.#probing;
  }

  /** The next calls use new connections. */
  reconnect(): void {
    this.#pool.retireAll();
  }

  sweep(): void {
    this.#pool.sweep();
  }

  async #sendProbe(): Promise<boolean> {
    const connection = this.#pool.free(ANONYMOUS);
    const probe = SERVICES[this.kind].probe;
    // An abort is an answer too, and `#invoke` records silence.
    await (connection ? this.#invoke(connection, ANONYMOUS, probe, QUICK_DEAD_MS) : this.#connect(ANONYMOUS)).catch(
      () => undefined,
    );
    return !this.isDown;
  }

  /**
   * A file server calls us back about each new connection and turns away what queues behind that, so connections are
   * opened one at a time, each with a probe. Returns when one has been opened, which may be another identity's.
   */
  async #connect(identity: Identity): Promise<void> {
    if (this.#connecting) return this.#connecting.catch(() => undefined);
    this.#connecting = this.#open(identity).finally(() => (this.#connecting = undefined));
    return this.#connecting;
  }

  async #open(identity: Identity): Promise<void> {
    const { id, probe } = SERVICES[this.kind];
    const connection = this.#owner.endpoint.connect(this, id, identity.credential);
    this.link = connection.peer;
    try {
      await this.#invoke(connection, identity, probe, QUICK_DEAD_MS);
      this.#pool.add(identity, connection);
    } catch (error) {
      connection.close();
      throw isBrokenOff(error) ? new NotSentError(`${this.address} is not answering`) : error;
    }
  }

  async #invoke<T>(connection: Connection, identity: Identity, rpc: Rpc<T>, deadMs: number): Promise<Reply<T>> {
    const sent = nextMoment();
    const sentAt = Date.now();
    const started = performance.now();
    const atMostOnce = rpc.leftNoTrace !== undefined;
    const send: Send = (request, sink) => connection.call(request, { deadMs, idleMs: IDLE_MS, atMostOnce, sink });
    try {
      const value = await rpc.invoke(send);
      this.#answered();
      return { value, server: this, identity, sent, sentAt };
    } catch (error) {
      this.counters.failures++;
      // Where a call was lost, a break may have been too.
      if (error instanceof ForgottenCallError) this.#owner.distrust(this);
      if (isSilence(error)) this.#fellSilent();
      else if (!isLocal(error, RxCode.UserAbort)) this.#answered();
      throw error;
    } finally {
      this.counters.calls++;
      this.counters.totalMs += performance.now() - started;
    }
  }

  #answered(): void {
    const isFirst = this.lastAnswerAt === 0;
    this.lastAnswerAt = Date.now();
    if (this.isDown) {
      this.downSince = 0;
      this.#owner.onHealthChange(this);
    }
    if (isFirst) this.#owner.onFirstContact(this);
  }

  #fellSilent(): void {
    this.lastSilenceAt = Date.now();
    // If a NAT has given us a new port, the server's answers on the old connections will never arrive.
    this.reconnect();
    if (this.isDown) return;
    this.downSince = this.lastSilenceAt;
    this.#owner.onHealthChange(this);
  }
}

/** The call ended in the transport or the stubs, at a point that the code does not tell. */
export function isBrokenOff(error: unknown): boolean {
  if (!(error instanceof RxError)) return false;
  return !error.remote || (error.code < 0 && error.code !== Abort.UNKNOWN_OPCODE && error.code !== Abort.VRESTARTING);
}

/** The call died without a word from the server. */
function isSilence(error: unknown): boolean {
  return isLocal(error, RxCode.CallDead) && !(error instanceof ForgottenCallError);
}

function isLocal(error: unknown, code: number): boolean {
  return error instanceof RxError && !error.remote && error.code === code;
}
