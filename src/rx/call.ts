import type { Task } from './clock.js';
import { RxCode, RxError } from './errors.js';
import type { CallId, Link } from './link.js';
import { AckReason, type Ack } from './packets/ack.js';
import { Flag, PacketType, type Packet } from './packets/packet.js';
import { Receiver } from './receiver.js';
import type { Sender } from './sender.js';
import type { Responder } from './wire.js';

/** What both sides of a running call do alike: one message comes in, one goes out. */
export abstract class Call implements CallId, Task, Responder {
  protected readonly receiver: Receiver;
  /** Present while the outgoing message may still have to be sent. */
  protected sender: Sender | undefined;
  /** When the peer last showed that it knows this call, and when either message last moved on. */
  protected heardAt: number;
  protected progressAt: number;
  protected ended = false;

  constructor(
    protected readonly link: Link,
    readonly channel: number,
    readonly callNumber: number,
  ) {
    this.receiver = new Receiver(link, this, (bytes, start, end) => {
      if (!this.ended) this.consume(bytes, start, end);
    });
    this.heardAt = this.progressAt = link.wire.clock.now;
  }

  /** Takes the incoming message's bytes. A throw aborts the call. */
  protected abstract consume(bytes: Buffer, start: number, end: number): void;
  /** The incoming message is whole; `packet` made it so. */
  protected abstract received(packet: Packet): void;
  /** The peer has the whole outgoing message. */
  protected abstract delivered(): void;
  /** The call has ended badly. `sentCode` is the abort that we sent, if any. */
  protected abstract failed(error: unknown, sentCode?: number): void;
  /** Acts on a silent or stalled peer. */
  protected abstract watch(now: number): void;
  protected abstract get watchDeadline(): number;

  /** Takes a packet of this call. `ack` is its decoded body, if it is an ack. */
  receive(packet: Packet, ack: Ack): void {
    if (packet.type === PacketType.Data) this.receiveData(packet);
    else if (packet.type === PacketType.Ack) this.#receiveAck(packet, ack);
    else if (packet.type === PacketType.AckAll && this.sender) this.delivered();
    else if (packet.type === PacketType.Abort) this.fail(new RxError(packet.abortCode || RxCode.ProtocolError, true));
    if (!this.ended) this.link.wire.respondAfterBatch(this);
  }

  respond(): void {
    if (this.ended) return;
    this.receiver.acknowledgeBatch();
    this.sender?.transmit();
    this.link.wire.clock.schedule(this, this.#deadline);
  }

  tick(now: number): number {
    if (now >= this.watchDeadline) this.watch(now);
    if (this.ended) return Infinity;
    if (now >= this.receiver.deadline) this.receiver.timeOut();
    if (this.sender && now >= this.sender.deadline && !this.sender.timeOut()) this.ping();
    return this.#deadline;
  }

  ping(): void {
    this.receiver.sendAck(AckReason.Ping, 0);
  }

  /** Ends the call and tells the peer. */
  abort(code: number, error: unknown = new RxError(code)): void {
    if (!this.end()) return;
    this.link.sendAbort(this, code);
    this.failed(error, code);
  }

  /** Ends a call that the peer has ended already. */
  fail(error: RxError): void {
    if (this.end()) this.failed(error);
  }

  /** False if it had ended before. */
  protected end(): boolean {
    if (this.ended) return false;
    this.ended = true;
    this.sender = undefined;
    this.link.wire.clock.cancel(this);
    return true;
  }

  protected heard(): void {
    this.heardAt = this.link.wire.clock.now;
  }

  protected receiveData(packet: Packet): void {
    const { receiver } = this;
    const before = receiver.consumed;
    this.heard();
    try {
      receiver.accept(packet);
    } catch (error) {
      this.abort(error instanceof RxError ? error.code : RxCode.UserAbort, error);
    }
    if (this.ended || receiver.consumed === before) return;
    this.progressAt = this.heardAt;
    if (receiver.complete) this.received(packet);
  }

  #receiveAck(packet: Packet, ack: Ack): void {
    if (packet.flags & Flag.RequestAck) this.receiver.sendAck(AckReason.PingResponse, packet.serial);
    const { sender } = this;
    if (!sender) return this.heard();
    const before = sender.consumed;
    // An ack that goes back is no sign of life: it may be from a restarted peer that can never finish this call.
    if (!sender.acknowledge(ack, packet.serial)) return;
    this.heard();
    if (sender.consumed > before) this.progressAt = this.heardAt;
    if (sender.delivered) this.delivered();
  }

  get #deadline(): number {
    return Math.min(this.watchDeadline, this.receiver.deadline, this.sender?.deadline ?? Infinity);
  }
}
