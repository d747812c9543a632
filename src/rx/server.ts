import { LRUCache } from 'lru-cache';
import { formatHost, parseHost, type PeerAddress } from './address.js';
import { RxCode } from './errors.js';
import { Link, type CallName } from './link.js';
import type { Ack } from './packets/ack.js';
import { abortBody, CHANNELS, Flag, PacketType, WINDOW, type Packet } from './packets/packet.js';
import type { Peer } from './path/peer.js';
import { NO_SECURITY } from './security.js';
import { ServerCall } from './server-call.js';
import type { Wire } from './wire.js';

/** Throwing an RxError aborts the call with its code; any other throw aborts it with -453. */
export type Handler = (request: Buffer, from: PeerAddress) => Buffer | Promise<Buffer>;

/** Is told of a call before its client can know that we have the request. The record is dropped when the call ends. */
export type Recorder = (call: CallName & PeerAddress, request: Buffer) => { drop(): void };

/** What tells one incoming call from another. */
type Origin = Pick<Packet, 'host' | 'port' | 'epoch' | 'cid' | 'serviceId' | 'channel' | 'callNumber'>;

/** The source is part of the key, so that nobody can add to a request that is credited to another socket. */
const keyOf = ({ host, port, epoch, cid, serviceId }: Origin): string =>
  `${host} ${port} ${epoch} ${cid >> 2} ${serviceId}`;

const MAX_CONNECTIONS = 2048;
const MAX_CALLS = 256;

/** A channel's latest call. Its number is kept after it ends, so that a late duplicate is not run again. */
interface ChannelState {
  callNumber: number;
  call?: ServerCall;
  sentCode?: number;
}

interface ServerConnection {
  link: Link;
  channels: (ChannelState | undefined)[];
}

/** Takes unauthenticated calls. When either of its bounds is reached, the oldest gives way. */
export class Server {
  readonly handlers = new Map<number, Handler>();
  recorder: Recorder | undefined;
  readonly #wire: Wire;
  readonly #peerAt: (host: number, port: number) => Peer;
  readonly #calls = new Set<ServerCall>();
  readonly #connections = new LRUCache<string, ServerConnection>({
    max: MAX_CONNECTIONS,
    dispose: ({ channels }) => channels.forEach((state) => state?.call?.abort(RxCode.CallDead)),
  });

  constructor(wire: Wire, peerAt: (host: number, port: number) => Peer) {
    this.#wire = wire;
    this.#peerAt = peerAt;
  }

  /** Takes a packet from a client. `ack` is its decoded body, if it is an ack. */
  receive(packet: Packet, ack: Ack): void {
    const handler = this.handlers.get(packet.serviceId);
    const isData = packet.type === PacketType.Data;
    if (!handler || packet.securityIndex !== NO_SECURITY.index) {
      if (isData) this.#wire.answer(packet, PacketType.Abort, abortBody(RxCode.InvalidOperation));
      return;
    }
    const key = keyOf(packet);
    const mayBeginCall = isData && packet.seq <= WINDOW;
    const connection = this.#connections.get(key) ?? (mayBeginCall ? this.#accept(key, packet) : undefined);
    if (!connection) return;
    if (packet.callNumber === 0) {
      if (packet.type === PacketType.Abort) connection.channels.forEach((state) => state?.call?.finish());
      return;
    }

    let state = connection.channels[packet.channel];
    if (mayBeginCall && packet.callNumber > (state?.callNumber ?? 0)) {
      state?.call?.finish();
      state = connection.channels[packet.channel] = this.#begin(connection.link, packet, handler);
    }
    if (state?.callNumber !== packet.callNumber) return;
    connection.link.observe(packet, ack);
    if (state.call) state.call.receive(packet, ack);
    else if (state.sentCode !== undefined && (isData || packet.flags & Flag.RequestAck)) {
      connection.link.sendAbort(packet, state.sentCode);
    }
  }

  /** Runs a call that an earlier process had recorded, and answers it. */
  resume({ address, ...name }: CallName & PeerAddress, request: Buffer): void {
    const handler = this.handlers.get(name.serviceId);
    if (!handler) return;
    const origin = { ...name, host: parseHost(address), channel: name.cid & (CHANNELS - 1) };
    const { link, channels } = this.#connections.get(keyOf(origin)) ?? this.#accept(keyOf(origin), origin);
    if (channels[origin.channel]) return;
    (channels[origin.channel] = this.#begin(link, origin, handler)).call!.resume(request);
  }

  close(): void {
    this.#connections.clear();
  }

  #accept(key: string, { epoch, cid, serviceId, host, port }: Origin): ServerConnection {
    const id = { epoch, cid: cid & -CHANNELS, serviceId };
    const connection = {
      link: new Link(this.#wire, this.#peerAt(host, port), NO_SECURITY, id, 'server'),
      channels: [],
    };
    this.#connections.set(key, connection);
    return connection;
  }

  #begin(link: Link, origin: Origin, handler: Handler): ChannelState {
    const [oldest] = this.#calls;
    if (this.#calls.size >= MAX_CALLS) oldest?.abort(RxCode.CallDead);
    const { port, epoch, cid, serviceId, callNumber } = origin;
    const address = formatHost(origin.host);
    const state: ChannelState = { callNumber };
    let record: ReturnType<Recorder> | undefined;
    const call = new ServerCall(
      link,
      origin,
      (request) => {
        record = this.recorder?.(
          { address, port, epoch, cid, serviceId, securityIndex: NO_SECURITY.index, callNumber },
          request,
        );
        return handler(request, { address, port });
      },
      (sentCode) => {
        record?.drop();
        this.#calls.delete(call);
        state.call = undefined;
        state.sentCode = sentCode;
      },
    );
    this.#calls.add(call);
    state.call = call;
    return state;
  }
}
