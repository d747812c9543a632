import { Call } from './call.js';
import { Collector } from './collector.js';
import { ForgottenCallError, RxCode } from './errors.js';
import { PADDED, type CallId, type CallName, type Link } from './link.js';
import { AckReason, type Ack } from './packets/ack.js';
import { Flag, PacketType, type Packet } from './packets/packet.js';
import { Sender } from './sender.js';

export interface CallOptions {
  /**
   * Takes the reply in order, as it arrives; the bytes are valid only during the call. The promise then gives an
   * empty Buffer. If the sink throws, the call is aborted and rejects with that error. If it returns a promise, the
   * server is held back until that settles.
   */
  sink?: (bytes: Buffer, start: number, end: number) => unknown;
  /**
   * The rest of a request that is too long to hold. Pieces are copied, and asked for as fast as the server takes them.
   * If it throws, the call is aborted and rejects with that error.
   */
  upload?: AsyncIterable<Buffer>;
  /** Without a sink, a longer reply fails the call with -451. Default: 1 MiB. */
  maxReplyBytes?: number;
  /**
   * With no packet at all from the server for this long, the call fails with -1. A slow server is pinged, and so is not
   * silent, and a long round trip stretches the limit. Default: 50 s.
   */
  deadMs?: number;
  /** A live server that makes no progress for this long fails the call with -3. Default: no limit. */
  idleMs?: number;
  /** Called again and again once a live server has made no progress for a few seconds. */
  onSlow?: () => void;
  /** Whether the caller can repeat the call, which then fails with -8 if it may be waiting for packets that are too large. */
  mayRestart?: boolean;
  /**
   * A server tells a repeated request from a new one only while it remembers the connection. With this, the request
   * is repeated only when the server says that it lacks it, so it cannot run again after a restart or from a new port.
   */
  atMostOnce?: boolean;
  /** Called just before the first packet is sent. */
  onStart?: (name: CallName) => void;
  /** Called when the whole reply is here, before the server is told so. Until then it would send the reply again. */
  onReply?: () => void;
  /** Fails the call with -6. */
  signal?: AbortSignal;
}

/** How a call ended. `owedAck` is set if the server has yet to hear that its reply came. */
export type Outcome =
  | { ok: true; reply: Buffer; packets: number; owedAck: boolean }
  | { ok: false; error: unknown; sentCode: number | undefined };

export interface CallSetup extends CallId {
  request: readonly Buffer[];
  options: CallOptions;
  /** Added to every limit on silence. */
  graceMs: number;
  onEnd(outcome: Outcome): void;
}

const DEFAULT_MAX_REPLY_BYTES = 1 << 20;
const DEFAULT_DEAD_MS = 50_000;
const MAX_TIMEOUT_MS = 2000;
const MAX_PING_INTERVAL_MS = 500;
const PINGS_BEFORE_DEAD = 8;
const PROBES_BEFORE_FORGOTTEN = 6;
const SLOW_MS = 5000;
/** More of an upload is asked for once less than this waits to be sent. It is more than a window. */
const BACKLOG_BYTES = 128 * 1024;
/** A path that drops large packets only on their way to us looks like an idle server. */
const SUSPECT_PATH_MS = 120_000;

/** A call that we make: it sends the request, takes the reply, and judges whether the server is still with it. */
export class ClientCall extends Call {
  readonly #setup: CallSetup;
  readonly #collector: Collector;
  readonly #deadMs: number;
  readonly #pingIntervalMs: number;
  readonly #narrowingsAtStart: number;
  #watchedAt = 0;
  #acknowledged = false;
  /** Whether it counts among the peer's transfers. */
  #isTransfer = false;
  /** Probes that the server has answered since it last answered for this call. */
  #probeAnswers = 0;
  /** Set while an upload waits for its backlog to shrink. */
  #wakeUpload: (() => void) | undefined;

  constructor(link: Link, setup: CallSetup) {
    super(link, setup.channel, setup.callNumber);
    const { maxReplyBytes = DEFAULT_MAX_REPLY_BYTES, deadMs = DEFAULT_DEAD_MS, atMostOnce } = setup.options;
    this.#setup = setup;
    this.#collector = new Collector(maxReplyBytes, RxCode.ClientUnmarshal);
    this.#deadMs = deadMs;
    this.#pingIntervalMs = Math.min(deadMs / PINGS_BEFORE_DEAD, MAX_PING_INTERVAL_MS);
    this.#narrowingsAtStart = link.peer.packetSize.narrowings;
    const maxTimeoutMs = Math.min(deadMs / 4, MAX_TIMEOUT_MS);
    const open = setup.options.upload !== undefined;
    this.sender = new Sender(link, this, setup.request, { maxTimeoutMs, answered: true, atMostOnce, open });
  }

  start(): void {
    const { peer, wire, id, security } = this.link;
    const { epoch, serviceId } = id;
    const { channel, callNumber, options } = this.#setup;
    options.onStart?.({ epoch, cid: id.cid | channel, serviceId, securityIndex: security.index, callNumber });
    if (!peer.packetSize.settled) this.link.probe(this);
    this.respond();
    if (this.sender?.isLong) this.#becomeTransfer();
    // Servers heed acks only for calls that they know, so this follows the first data.
    if (peer.packetSize.settled && peer.needsRtt(wire.clock.now)) this.ping();
    if (options.upload) this.#upload(options.upload).catch((error) => this.#abortLater(error));
  }

  override respond(): void {
    super.respond();
    if (this.#wakeUpload && (this.sender?.backlog ?? 0) < BACKLOG_BYTES) this.#wakeUpload();
  }

  override tick(now: number): number {
    const repeating = this.sender && now >= this.sender.deadline;
    if (repeating && !this.link.peer.packetSize.settled) this.link.probe(this);
    return super.tick(now);
  }

  /** Ends a call that full-sized packets may have spoilt, so that the next one does without them. */
  abortAndShrink(code: number): void {
    this.link.peer.packetSize.shrink();
    this.receiver.sendAck(AckReason.Delay, 0); // Tells the server the smaller size while it still heeds this call.
    this.abort(code);
  }

  override receive(packet: Packet, ack: Ack): void {
    if (packet.type === PacketType.Version) this.#probeAnswers += packet.seq === PADDED ? 0 : 1;
    // The channel's last call still occupies the server. The request will be sent again when its timer runs out.
    else if (packet.type === PacketType.Busy) this.heard();
    else super.receive(packet, ack);
  }

  protected override heard(): void {
    super.heard();
    this.#acknowledged = true;
    this.#probeAnswers = 0;
  }

  protected override receiveData(packet: Packet): void {
    this.sender = undefined; // Any of the reply acknowledges all of the request.
    super.receiveData(packet);
    if (this.ended) return;
    this.#becomeTransfer();
    if (this.link.peer.takeTurnToPing(this.link.wire.clock.now)) this.ping();
  }

  protected override end(): boolean {
    if (this.#isTransfer) this.link.peer.flow.transfers--;
    this.#isTransfer = false;
    this.#wakeUpload?.();
    return super.end();
  }

  #becomeTransfer(): void {
    if (!this.#isTransfer) this.link.peer.flow.transfers++;
    this.#isTransfer = true;
  }

  protected consume(bytes: Buffer, start: number, end: number): void {
    const { sink } = this.#setup.options;
    if (!sink) return this.#collector.append(bytes, start, end);
    const ready = sink(bytes, start, end);
    if (!(ready instanceof Promise)) return;
    this.receiver.paused = true;
    ready.then(() => this.#later(() => this.#resume())).catch((error) => this.#abortLater(error));
  }

  #resume(): void {
    this.receiver.resume();
    this.progressAt = this.link.wire.clock.now;
    if (this.receiver.complete) this.received({ flags: Flag.RequestAck, serial: 0 });
  }

  async #upload(pieces: AsyncIterable<Buffer>): Promise<void> {
    for await (const piece of pieces) {
      this.#later(() => this.sender?.append(Buffer.from(piece)));
      if (this.sender && this.sender.backlog >= BACKLOG_BYTES) {
        await new Promise<void>((resolve) => (this.#wakeUpload = resolve));
        this.#wakeUpload = undefined;
      }
      if (!this.sender) return;
    }
    this.#later(() => this.sender?.close());
  }

  /** The way into the transport for what neither a packet nor a timer sets off. */
  #later(work: () => void): void {
    if (this.ended) return;
    const { wire } = this.link;
    wire.clock.update();
    work();
    this.respond();
    wire.flush();
  }

  #abortLater(error: unknown): void {
    this.#later(() => this.abort(RxCode.UserAbort, error));
  }

  protected received(packet: Pick<Packet, 'flags' | 'serial'>): void {
    this.end();
    this.#setup.options.onReply?.();
    const packets = this.receiver.consumed;
    // The next call on this channel will acknowledge a short reply for nothing.
    const owedAck = packets === 1 && !this.link.peer.owesSample((packet.flags & Flag.RequestAck) !== 0);
    if (!owedAck) this.receiver.sendAck(AckReason.Requested, packet.serial);
    this.#setup.onEnd({ ok: true, reply: this.#collector.message, packets, owedAck });
  }

  protected delivered(): void {
    // Soft acks may be withdrawn, so the request is kept until the reply begins.
  }

  protected failed(error: unknown, sentCode?: number): void {
    this.#setup.onEnd({ ok: false, error, sentCode });
  }

  protected get watchDeadline(): number {
    return Math.max(this.progressAt, this.#watchedAt) + Math.max(this.#pingIntervalMs, this.link.peer.rttMs);
  }

  protected watch(now: number): void {
    const { peer } = this.link;
    const { graceMs, options } = this.#setup;
    const silentMs = now - this.heardAt - graceMs;
    this.#watchedAt = now;
    // A server that has restarted, or sees us at a new port, ignores this call's pings but answers probes.
    const isRepeating = !this.#acknowledged && !options.atMostOnce;
    if (!isRepeating && silentMs > 0 && this.#probeAnswers >= PROBES_BEFORE_FORGOTTEN) {
      return this.abort(RxCode.CallDead, new ForgottenCallError());
    }
    const limitMs = Math.max(this.#deadMs, this.link.patienceMs);
    if (Math.min(silentMs, now - peer.heardAt) >= limitMs) return this.abort(RxCode.CallDead);
    // The server is there, and has had ample time to say something about this call.
    if (silentMs >= 2 * limitMs) return this.abort(RxCode.CallDead, new ForgottenCallError());
    if (peer.packetSize.narrowings !== this.#narrowingsAtStart) return this.abortAndShrink(RxCode.MessageSize);
    const idleMs = now - this.progressAt;
    const mayBePath = options.mayRestart && peer.packetSize.needsProbing && !this.sender?.isLong;
    if (mayBePath && idleMs >= SUSPECT_PATH_MS) return this.abortAndShrink(RxCode.MessageSize);
    if (idleMs >= (options.idleMs ?? Infinity)) return this.abortAndShrink(RxCode.CallTimeout);
    if (idleMs >= Math.max(SLOW_MS, this.link.patienceMs) && silentMs < limitMs / 2) options.onSlow?.();

    // A ping would settle the packet size. An unacknowledged request is being repeated anyway, behind a probe.
    if (!peer.packetSize.settled && isRepeating) return;
    this.ping();
    this.link.probe(this);
  }
}
