import { randomInt } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { parseHost, type PeerAddress } from './address.js';
import type { CallOptions } from './client-call.js';
import { ClientConnection, type Connection } from './connection.js';
import { RxCode, RxError } from './errors.js';
import type { CallName, ConnectionId } from './link.js';
import { Ack } from './packets/ack.js';
import { debugBody, versionBody } from './packets/debug.js';
import { abortBody, CHANNELS, Flag, Header, Packet, PacketType } from './packets/packet.js';
import { FULL_PACKET_SIZE, MIN_PACKET_SIZE } from './path/packet-size.js';
import { Peer } from './path/peer.js';
import type { RxkadCredential } from './rxkad/rxkad.js';
import { Server, type Handler, type Recorder } from './server.js';
import { openSocket } from './socket/open.js';
import { Wire, type Counters } from './wire.js';

export interface EndpointOptions {
  /** Default: every interface. */
  address?: string;
  /** The first free one is bound; 0 is any. */
  ports: number[];
  /** The `descriptor` of an earlier process's endpoint, to use instead. */
  descriptor?: number;
  /** The largest UDP payload to send or invite. */
  maxMtu?: number;
  /** The answer to `rxdebug -version`. */
  version: string;
}

/** A call of a process that had this port before. */
export type EarlierCall = PeerAddress & CallName;

const MAX_PEERS = 4096;
/** A version packet that is not marked as a client's, so that it draws no answer. */
const KEEP_ALIVE = Object.assign(new Header(), { epoch: 999, type: PacketType.Version, flags: Flag.Last });

/** One UDP socket that makes calls and takes them: file servers call back to the port that called them. */
export class Endpoint {
  readonly #wire = new Wire();
  /**
   * With the epoch's top bit clear, a server that sees us at a new port starts the connection afresh there.
   * With it set, the server would go on answering to the old port after a NAT had forgotten it.
   */
  readonly #epoch = randomInt(1 << 16, 1 << 30);
  readonly #connections = new Map<number, ClientConnection>();
  readonly #peers = new LRUCache<string, Peer>({ max: MAX_PEERS });
  readonly #server = new Server(this.#wire, (host, port) => this.#peerAt(host, port));
  readonly #packet = new Packet();
  readonly #ack = new Ack();
  readonly #version: Buffer;
  readonly #fullSize: number;
  #port = 0;

  private constructor({ version, maxMtu = FULL_PACKET_SIZE }: EndpointOptions) {
    this.#version = versionBody(version);
    this.#fullSize = Math.max(MIN_PACKET_SIZE, Math.min(maxMtu, FULL_PACKET_SIZE));
  }

  static async open(options: EndpointOptions): Promise<Endpoint> {
    const endpoint = new Endpoint(options);
    const wire = endpoint.#wire;
    wire.socket = await openSocket(options.ports, {
      host: parseHost(options.address ?? '0.0.0.0'),
      descriptor: options.descriptor,
      outgoing: wire.outgoing,
      inbox: {
        beginBatch: () => wire.clock.update(),
        datagram: (bytes, start, end, host, port) => endpoint.#receive(bytes, start, end, host, port),
        endBatch: () => wire.endBatch(),
      },
    });
    endpoint.#port = wire.socket.port;
    return endpoint;
  }

  get port(): number {
    return this.#port;
  }

  /** Of the socket. Absent without the binding. */
  get descriptor(): number | undefined {
    return this.#wire.socket?.descriptor;
  }

  /** Whether any call of ours is running. */
  get isCalling(): boolean {
    return [...this.#connections.values()].some(({ freeChannels }) => freeChannels < CHANNELS);
  }

  get counters(): Readonly<Counters> {
    return this.#wire.counters;
  }

  /** Cuts the endpoint off as a pulled cable would, or joins it up again. */
  mute(isMuted: boolean): void {
    this.#wire.flush();
    this.#wire.isMuted = isMuted;
  }

  /** Sends nothing until the first call. Without a credential the connection is anonymous. */
  connect(to: PeerAddress, serviceId: number, credential?: RxkadCredential): Connection {
    // Replies may come from any address of a multihomed server, so only a cid that is hard to guess keeps others out.
    let cid: number;
    do cid = randomInt(1, 1 << 29) * CHANNELS;
    while (this.#connections.has(cid));
    return this.#connect(to, { epoch: this.#epoch, cid, serviceId }, credential);
  }

  /** Tells the server that nobody is on our side of the call any more. */
  abandon({ address, port, ...name }: EarlierCall): void {
    const header = Object.assign(new Header(), name, {
      serial: 1,
      type: PacketType.Abort,
      flags: Flag.ClientInitiated,
    });
    this.#wire.send(header, abortBody(RxCode.CallDead), parseHost(address), port);
    this.#wire.flush();
  }

  /** Sends the call again as the very same one, so that the server answers it and does not run it twice. */
  resume(call: EarlierCall, credential: RxkadCredential | undefined, request: Buffer[], options: CallOptions) {
    const id = { epoch: call.epoch, cid: call.cid & -CHANNELS, serviceId: call.serviceId };
    return (this.#connections.get(id.cid) ?? this.#connect(call, id, credential)).resume(call, request, options);
  }

  /** Takes unauthenticated calls for a service. A request over 64 KiB is aborted with -453. */
  serve(serviceId: number, handler: Handler): void {
    this.#server.handlers.set(serviceId, handler);
  }

  recordIncoming(recorder: Recorder): void {
    this.#server.recorder = recorder;
  }

  /** Runs and answers a call that an earlier process had recorded. Its service must be served by now. */
  resumeIncoming(call: EarlierCall, request: Buffer): void {
    this.#wire.clock.update();
    this.#server.resume(call, request);
  }

  /** Sends one packet to keep a NAT's mapping to `peer` alive. */
  keepAlive({ address, port }: PeerAddress): void {
    this.#wire.send(KEEP_ALIVE, Buffer.alloc(1), parseHost(address), port);
    this.#wire.flush();
  }

  /** Sends the acks that are owed, and fails running calls with -6. */
  async close(): Promise<void> {
    const wire = this.#wire;
    const { socket } = wire;
    for (const connection of this.#connections.values()) connection.destroy(new RxError(RxCode.UserAbort));
    this.#server.close();
    wire.flush();
    wire.clock.stop();
    wire.socket = undefined;
    await socket?.close();
  }

  #connect(
    { address, port }: PeerAddress,
    id: ConnectionId,
    credential: RxkadCredential | undefined,
  ): ClientConnection {
    if (port !== (port & 0xffff)) throw new Error(`${port} is not a UDP port`);
    const peer = this.#peerAt(parseHost(address), port);
    this.#peers.set(peerKey(peer.host, port), peer);
    const connection = new ClientConnection(this.#wire, peer, id, credential, () => this.#connections.delete(id.cid));
    this.#connections.set(id.cid, connection);
    if (!this.#wire.socket) connection.close();
    return connection;
  }

  /** Only peers that we call are remembered, so that strangers cannot push them out. */
  #peerAt(host: number, port: number): Peer {
    return this.#peers.get(peerKey(host, port)) ?? new Peer(host, port, this.#fullSize);
  }

  #receive(bytes: Buffer, start: number, end: number, host: number, port: number): void {
    const { counters, socket, isMuted } = this.#wire;
    if (!socket || isMuted) return;
    const packet = this.#packet;
    counters.packetsReceived++;
    counters.bytesReceived += end - start;
    packet.host = host;
    packet.port = port;
    if (!packet.read(bytes, start, end) || !packet.wellFormed || !this.#dispatch(packet)) counters.malformed++;
  }

  /** False if the packet is refused. */
  #dispatch(packet: Packet): boolean {
    const ack = this.#ack;
    if (packet.type === PacketType.Ack && !ack.read(packet.bytes, packet.start, packet.end)) return false;
    if (!(packet.flags & Flag.ClientInitiated)) {
      const connection = this.#connections.get(packet.cid & -CHANNELS);
      if (connection?.epoch === packet.epoch) return connection.receive(packet, ack);
      if (packet.epoch === this.#epoch) return true;
      // The call is that of a process which had this port before. Until it ends, the server keeps its file locked.
      const isAwaited =
        packet.type === PacketType.Data || (packet.type === PacketType.Ack && packet.flags & Flag.RequestAck);
      if (isAwaited && packet.callNumber !== 0) this.#wire.answer(packet, PacketType.Abort, abortBody(RxCode.CallDead));
      return true;
    }
    if (packet.type === PacketType.Version || packet.type === PacketType.Debug) {
      const body = packet.type === PacketType.Version ? this.#version : debugBody(packet);
      if (body) this.#wire.answer(packet, packet.type, body);
      return body !== undefined;
    }
    const peer = this.#peers.peek(peerKey(packet.host, packet.port));
    if (peer) peer.heardAt = this.#wire.clock.now;
    this.#server.receive(packet, ack);
    return true;
  }
}

function peerKey(host: number, port: number): string {
  return `${host} ${port}`;
}
