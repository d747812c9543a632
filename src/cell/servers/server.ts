import { setTimeout as sleep } from 'node:timers/promises';
import type { Slot } from '../../lasting/state.js';
import { Abort } from '../../protocol/errors.js';
import type { Rpc, Send } from '../../protocol/rpc.js';
import { FILE_SERVICE, getCapabilities } from '../../protocol/rxafs.js';
import { probeServer, VL_SERVICE } from '../../protocol/vl.js';
import {
  ForgottenCallError,
  RxCode,
  RxError,
  StalledHandshakeError,
  type CallName,
  type Connection,
  type Endpoint,
  type PeerAddress,
} from '../../rx/index.js';
import type { Cell } from '../cells.js';
import { nextMoment, type Moment } from '../moment.js';
import { ANONYMOUS, type Identity } from '../tokens.js';
import type { UnfinishedCalls } from '../unfinished-calls.js';
import { CallGate, type Urgency } from './call-gate.js';
import { ConnectionPool } from './connection-pool.js';
import { Health, IDLE_MS } from './health.js';
import { PieceWindow } from './piece-window.js';
import { ThreadShare } from './thread-share.js';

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
  /** How long the server may stay silent, or longer if the round trip calls for it. */
  deadMs: number;
  /** How long it may be alive and not get on with the call, and whom to keep telling when it has not for a while. */
  idleMs: number;
  onSlow?: () => void;
}

/** The server could not be reached before the call itself was sent, so the call has certainly not run. */
export class NotSentError extends Error {}

export interface ServerOwner {
  readonly endpoint: Endpoint;
  readonly maxCalls: number;
  readonly unfinished: UnfinishedCalls;
  readonly isOffline: boolean;
  rankOf(server: Server): number;
  onFirstContact(server: Server): void;
  onHealthChange(server: Server): void;
  distrust(server: Server): void;
}

/** Short enough for the next replica to answer within three seconds. Pings keep a slow server from looking dead. */
export const QUICK_DEAD_MS = 2000;
export const QUICK_CALL: CallLimits = { urgency: 'waiting', deadMs: QUICK_DEAD_MS, idleMs: IDLE_MS };
/** With a few round trips, time enough for a server to have called us back about a new connection. */
const CONNECTING_MS = 250;
/** Callers who wait may have this many calls in flight on any link. */
const CALLS_ON_ANY_LINK = 12;
const SERVICES = {
  file: { id: FILE_SERVICE.id, probe: getCapabilities() },
  vl: { id: VL_SERVICE.id, probe: probeServer() },
};

/** One service at one address: its connections, its health and the calls in flight to it. */
export class Server implements PeerAddress {
  readonly gate: CallGate;
  readonly counters = { calls: 0, failures: 0, totalMs: 0 };
  readonly health = new Health();
  readonly pieceWindow = new PieceWindow();
  /** When a call was last wanted of it, in milliseconds since 1970, or 0. */
  lastUsedAt = 0;
  /** Whether we have acted on one of its callbacks since it last answered. */
  isReliedOn = false;
  /** Callbacks asked for before this moment do not count. */
  callbacksLost: Moment = 0;
  /** Round trips and retransmissions, once there has been a connection. */
  link: Connection['peer'] = {
    rttMs: 0,
    minRttMs: 0,
    retransmissions: 0,
    flow: { fullWindows: Infinity, bytesPerSecond: 0 },
  };

  readonly #owner: ServerOwner;
  readonly #pool = new ConnectionPool();
  readonly #threads = new ThreadShare(() => this.gate.admitWaiters());
  readonly #connecting = new Map<Identity, Promise<void>>();
  /** When the next connection may be opened. */
  #nextTurn: Promise<unknown> = Promise.resolve();
  #probing: Promise<boolean> | undefined;

  constructor(
    owner: ServerOwner,
    readonly kind: ServerKind,
    readonly cell: Cell,
    readonly address: string,
    readonly port: number,
  ) {
    this.#owner = owner;
    this.gate = new CallGate({
      calls: () => Math.min(owner.maxCalls, Math.max(CALLS_ON_ANY_LINK, Math.floor(1.5 * this.#callsToFillLink))),
      long: () => this.#threads.limit,
    });
  }

  get isDown(): boolean {
    return this.health.downSince !== 0 || this.#owner.isOffline;
  }

  /** Lower is preferred. */
  get rank(): number {
    return this.#owner.rankOf(this);
  }

  /** How many short calls one job should keep in flight. */
  get usefulCalls(): number {
    return Math.min(this.gate.backgroundLimit, this.#callsToFillLink);
  }

  /** Likewise for long calls, each of which keeps one of the server's threads. */
  get usefulLongCalls(): number {
    return Math.min(this.usefulCalls, this.gate.longBackgroundLimit);
  }

  /** One call moves a window of 45 KB per round trip, so a longer link needs more of them, unless it is full. */
  get #callsToFillLink(): number {
    const { minRttMs, flow } = this.link;
    return Math.min(4 + Math.floor(minRttMs * 2), Math.ceil(flow.fullWindows));
  }

  /** One try, with no retry. Rejects with RxError, NotSentError, or an AfsError if the reply is malformed. */
  async call<T>(identity: Identity, rpc: Rpc<T>, limits: CallLimits): Promise<Reply<T>> {
    this.lastUsedAt = Date.now();
    for (;;) {
      const turn = this.gate.enter(limits.urgency, rpc.isLong);
      try {
        if (turn) await turn;
        if (this.isDown) throw new NotSentError(`${this.address} is not answering`);
        const connection = this.#pool.free(identity);
        if (connection) return await this.#invoke(connection, identity, rpc, limits);
      } finally {
        this.gate.leave(rpc.isLong);
      }
      // Outside the gate, which one user's calls would otherwise fill while their handshake drags on.
      await this.#pool.waitForChannel(identity, this.#connect(identity));
    }
  }

  /** Finds out whether the server answers, and records it. */
  probe(): Promise<boolean> {
    if (this.#owner.isOffline) return Promise.resolve(false);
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
    await (connection ? this.#invoke(connection, ANONYMOUS, probe, QUICK_CALL) : this.#connect(ANONYMOUS)).catch(
      () => undefined,
    );
    return !this.isDown;
  }

  /**
   * A file server calls us back about each new connection and turns away what queues behind that, so connections are
   * opened one at a time, each with a probe. One that takes long has another trouble, and is not waited for.
   */
  #connect(identity: Identity): Promise<void> {
    let connecting = this.#connecting.get(identity);
    if (!connecting) {
      const turn = this.#nextTurn;
      const opened = turn.then(() => this.#open(identity)).finally(() => this.#connecting.delete(identity));
      const overdue = turn.then(() => sleep(CONNECTING_MS + 4 * this.link.rttMs, undefined, { ref: false }));
      this.#nextTurn = Promise.race([opened.catch(() => undefined), overdue]);
      this.#connecting.set(identity, (connecting = opened));
    }
    return connecting;
  }

  async #open(identity: Identity): Promise<void> {
    const { id, probe } = SERVICES[this.kind];
    const connection = this.#owner.endpoint.connect(this, id, identity.credential);
    this.link = connection.peer;
    try {
      await this.#invoke(connection, identity, probe, QUICK_CALL);
      this.#pool.add(identity, connection);
    } catch (error) {
      connection.close();
      throw isBrokenOff(error) ? new NotSentError(`${this.address} is not answering`, { cause: error }) : error;
    }
  }

  async #invoke<T>(connection: Connection, identity: Identity, rpc: Rpc<T>, limits: CallLimits): Promise<Reply<T>> {
    const { deadMs, idleMs, onSlow } = limits;
    const sent = nextMoment();
    const sentAt = Date.now();
    const started = performance.now();
    const atMostOnce = rpc.leftNoTrace !== undefined;
    const { unfinished } = this.#owner;
    const { label } = rpc;
    let record: Slot | undefined;
    const send: Send = (request, sink) => {
      const onStart = (name: CallName): void => {
        record?.drop();
        if (label) unfinished.noteLabelled(label, this, name, request, identity.credential);
        else record = unfinished.note(this, name);
      };
      return connection.call(request, {
        deadMs,
        idleMs,
        onSlow,
        atMostOnce,
        mayRestart: rpc.repeatable,
        sink,
        onStart,
        onReply: label === undefined ? undefined : () => unfinished.noteDone(label),
      });
    };
    if (rpc.isLong) this.#threads.starting(connection);
    try {
      const value = await rpc.invoke(send);
      this.#answered();
      return { value, server: this, identity, sent, sentAt };
    } catch (error) {
      this.counters.failures++;
      // Where a call was lost, a break may have been too.
      if (error instanceof ForgottenCallError) this.#owner.distrust(this);
      if (isSilence(error)) this.#fellSilent(sentAt);
      else if (!isLocal(error, RxCode.UserAbort)) this.#answered();
      throw error;
    } finally {
      record?.drop();
      if (rpc.isLong) this.#threads.ended();
      this.#pool.release(identity, connection);
      this.counters.calls++;
      this.counters.totalMs += performance.now() - started;
    }
  }

  #answered(): void {
    const isFirst = this.health.lastAnswerAt === 0;
    this.isReliedOn = false;
    if (this.health.noteAnswer()) this.#owner.onHealthChange(this);
    if (isFirst) this.#owner.onFirstContact(this);
  }

  #fellSilent(sentAt: number): void {
    // If a NAT has given us a new port, the server's answers on the old connections will never arrive.
    this.reconnect();
    if (this.health.noteSilence(sentAt)) this.#owner.onHealthChange(this);
  }
}

/** The call ended in the transport or the stubs, at a point that the code does not tell. */
export function isBrokenOff(error: unknown): boolean {
  if (!(error instanceof RxError)) return false;
  return !error.remote || (error.code < 0 && error.code !== Abort.UNKNOWN_OPCODE && error.code !== Abort.VRESTARTING);
}

/** The call died without a word from the server. */
function isSilence(error: unknown): boolean {
  return (
    isLocal(error, RxCode.CallDead) && !(error instanceof ForgottenCallError || error instanceof StalledHandshakeError)
  );
}

function isLocal(error: unknown, code: number): boolean {
  return error instanceof RxError && !error.remote && error.code === code;
}
