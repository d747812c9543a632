import { Channel } from './channel.js';
import type { CallOptions } from './client-call.js';
import { RxCode, RxError, StalledHandshakeError } from './errors.js';
import { Link, NO_CALL, type CallName, type ConnectionId } from './link.js';
import type { Ack } from './packets/ack.js';
import { readThreads, statsQuery, type ServerThreads } from './packets/debug.js';
import { CHANNELS, PacketType, type Packet } from './packets/packet.js';
import type { Peer, PeerStats } from './path/peer.js';
import { readChallenge, Rxkad, type RxkadCredential } from './rxkad/rxkad.js';
import { NO_SECURITY } from './security.js';
import type { Wire } from './wire.js';

/** A client's connection to one service of one server, under one identity. */
export interface Connection {
  /** 0 to 4. A call made with none free waits its turn. */
  readonly freeChannels: number;
  /** Closed, or poisoned by an abort of the whole connection: make a new one. */
  readonly failed: boolean;
  /** Shared by all connections to the same address and port. */
  readonly peer: PeerStats;
  /** The request's buffers are read as they are sent, and not touched once the promise settles. */
  call(request: readonly Buffer[], options?: CallOptions): Promise<Buffer>;
  /** Sends one packet, which takes no thread of the server's. `tell` is not called unless an answer comes. */
  askAboutThreads(tell: (threads: ServerThreads) => void): void;
  /** Refuses new calls with -6, and lets those already made finish. */
  close(): void;
}

/** A server repeats its challenge every 2 s until it has our answer, and gives up after 100 s. */
const ANSWERS_BEFORE_STALLED = 2;
const STALLED_MS = 3000;
const HANDSHAKE_MEMORY_MS = 100_000;

/** A call that was asked for, running or not. */
interface Order {
  request: readonly Buffer[];
  options: CallOptions;
  channel?: Channel;
  resolve: (reply: Buffer) => void;
  reject: (error: unknown) => void;
}

export class ClientConnection implements Connection {
  readonly #link: Link;
  readonly #rxkad: Rxkad | undefined;
  readonly #channels: Channel[];
  readonly #waiting = new Set<Order>();
  readonly #onRetired: () => void;
  #refusal: RxError | undefined;
  /** The challenges that we have answered since the server last sent any data, and when the first came. */
  #challenges = 0;
  #challengedAt = 0;
  #tellThreads: ((threads: ServerThreads) => void) | undefined;

  /** `onRetired` is called when the connection has failed or closed, and its last call has ended. */
  constructor(
    wire: Wire,
    peer: Peer,
    id: ConnectionId,
    credential: RxkadCredential | undefined,
    onRetired: () => void,
  ) {
    this.#rxkad = credential && new Rxkad(credential, id.epoch, id.cid);
    this.#link = new Link(wire, peer, this.#rxkad ?? NO_SECURITY, id, 'client');
    this.#channels = Array.from({ length: CHANNELS }, (_, index) => new Channel(this.#link, index));
    this.#onRetired = onRetired;
  }

  get freeChannels(): number {
    return this.#channels.reduce((free, channel) => free + (channel.call ? 0 : 1), 0);
  }

  get failed(): boolean {
    return this.#refusal !== undefined;
  }

  get epoch(): number {
    return this.#link.id.epoch;
  }

  get peer(): PeerStats {
    return this.#link.peer;
  }

  call(request: readonly Buffer[], options: CallOptions = {}): Promise<Buffer> {
    const { signal } = options;
    if (this.#refusal) return Promise.reject(this.#refusal);
    if (signal?.aborted) return Promise.reject(new RxError(RxCode.UserAbort));
    const { wire } = this.#link;
    return new Promise((resolve, reject) => {
      const order: Order = { request, options, resolve, reject };
      if (signal) this.#cancelOn(signal, order);
      this.#waiting.add(order);
      wire.clock.update();
      this.#advance();
      wire.flush();
    });
  }

  /** Makes a call that an earlier process made on this connection, under the same number. No other can be made. */
  resume({ cid, callNumber }: CallName, request: readonly Buffer[], options: CallOptions): Promise<Buffer> {
    const { wire } = this.#link;
    const channel = this.#channels[cid % CHANNELS]!;
    if (channel.call) return Promise.reject(new RxError(RxCode.UserAbort));
    this.#refusal ??= new RxError(RxCode.UserAbort);
    channel.callNumber = callNumber - 1;
    return new Promise((resolve, reject) => {
      wire.clock.update();
      this.#start({ request, options, resolve, reject }, channel);
      wire.flush();
    });
  }

  askAboutThreads(tell: (threads: ServerThreads) => void): void {
    this.#tellThreads = tell;
    this.#link.send(NO_CALL, PacketType.Debug, statsQuery());
    this.#link.wire.flush();
  }

  close(): void {
    this.#refusal ??= new RxError(RxCode.UserAbort);
    this.#advance();
    this.#link.wire.flush();
  }

  /** Fails every call with `error`, now and from now on. */
  destroy(error: RxError): void {
    this.#refusal = error;
    for (const order of this.#waiting) order.reject(error);
    this.#waiting.clear();
    for (const { call } of this.#channels) {
      if (error.remote) call?.fail(error);
      else call?.abort(error.code, error);
    }
    this.#advance();
  }

  /** Takes a packet from the server. False if it is refused as not genuine. */
  receive(packet: Packet, ack: Ack): boolean {
    if (packet.securityIndex !== this.#link.security.index) return false;
    if (packet.type === PacketType.Data && !this.#unseal(packet)) return false;
    this.#link.peer.heardAt = this.#link.wire.clock.now;
    if (packet.type === PacketType.Data) this.#challenges = 0;
    if (packet.type === PacketType.Challenge) return this.#answerChallenge(packet);
    if (packet.type === PacketType.Debug) this.#takeThreads(packet);
    this.#link.observe(packet, ack);
    if (packet.callNumber !== 0) this.#channels[packet.channel]?.receive(packet, ack);
    else if (packet.type === PacketType.Abort)
      this.destroy(new RxError(packet.abortCode || RxCode.ProtocolError, true));
    return true;
  }

  #takeThreads(packet: Packet): void {
    const threads = readThreads(packet);
    if (threads) this.#tellThreads?.(threads);
    this.#tellThreads = undefined;
  }

  #unseal(packet: Packet): boolean {
    const verdict = this.#link.security.unseal(packet);
    const call = this.#channels[packet.channel]?.call;
    if (verdict === 'hollow' && call?.callNumber === packet.callNumber) call.abortAndShrink(RxCode.MessageSize);
    return verdict === 'genuine';
  }

  #cancelOn(signal: AbortSignal, order: Order): void {
    const { wire } = this.#link;
    const { resolve, reject } = order;
    const cancel = (): void => {
      wire.clock.update();
      if (this.#waiting.delete(order)) reject(new RxError(RxCode.UserAbort));
      else order.channel?.call?.abort(RxCode.UserAbort);
      wire.flush();
    };
    signal.addEventListener('abort', cancel, { once: true });
    order.resolve = (reply) => {
      signal.removeEventListener('abort', cancel);
      resolve(reply);
    };
    order.reject = (error) => {
      signal.removeEventListener('abort', cancel);
      reject(error);
    };
  }

  /** Starts waiting calls on free channels, and retires the connection once it has no more use. */
  #advance(): void {
    for (const order of this.#waiting) {
      const channel = this.#bestChannel();
      if (!channel) return;
      this.#waiting.delete(order);
      this.#start(order, channel);
    }
    if (this.failed && this.freeChannels === CHANNELS) {
      for (const channel of this.#channels) channel.sendOwedAck();
      this.#onRetired();
    }
  }

  #start(order: Order, channel: Channel): void {
    order.channel = channel;
    channel.start(order.request, order.options, (outcome) => {
      if (outcome.ok) order.resolve(outcome.reply);
      else order.reject(outcome.error);
      this.#advance();
    });
  }

  #bestChannel(): Channel | undefined {
    let best: Channel | undefined;
    for (const channel of this.#channels) if (!channel.call && (!best || channel.cost < best.cost)) best = channel;
    return best;
  }

  #answerChallenge(packet: Packet): boolean {
    const challenge = readChallenge(packet);
    if (!challenge || !this.#rxkad) return false;
    const { now } = this.#link.wire.clock;
    if (this.#challenges === 0 || now - this.#challengedAt > HANDSHAKE_MEMORY_MS)
      [this.#challenges, this.#challengedAt] = [0, now];
    if (
      ++this.#challenges > ANSWERS_BEFORE_STALLED &&
      now - this.#challengedAt > Math.max(STALLED_MS, this.#link.patienceMs)
    ) {
      this.destroy(new StalledHandshakeError());
      return true;
    }
    const callNumbers = this.#channels.map(({ call, callNumber }) =>
      call || !callNumber ? callNumber : callNumber + 1,
    );
    const response = this.#rxkad.respond(challenge, callNumbers);
    if (!response) {
      this.destroy(new RxError(RxCode.RxkadLevelFail));
      return true;
    }
    // The server may have just met us. It must learn our packet size before it may run a call and cut up the reply.
    for (const { call } of this.#channels) call?.ping();
    this.#link.send(NO_CALL, PacketType.Response, response);
    return true;
  }
}
