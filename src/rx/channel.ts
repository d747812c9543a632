import { ClientCall, type CallOptions, type Outcome } from './client-call.js';
import { RxError } from './errors.js';
import type { CallId, Link } from './link.js';
import { Ack, AckReason } from './packets/ack.js';
import { Flag, PacketType, type Packet } from './packets/packet.js';

/** Well under the 220 ms after which a server repeats its reply. */
const FINAL_ACK_DELAY_MS = 50;
/**
 * A server that has sent ten equal aborts in a row on a channel holds each further one for 3 s, and meanwhile ignores
 * pings. It counts repeated aborts too, so we expect that sooner.
 */
const ABORTS_BEFORE_THROTTLING = 5;
const THROTTLING_MS = 3500;
const BUSY_COST = 1000;

/** One of a client connection's four lanes: it runs one call at a time, and answers for the last one. */
export class Channel implements CallId {
  callNumber = 0;
  call: ClientCall | undefined;
  readonly #link: Link;
  /** How the last call ended: the packets in its reply, or the abort that we sent. */
  #replyPackets = 0;
  #sentCode: number | undefined;
  #ackDeadline = Infinity;
  #abortCode = 0;
  #abortStreak = 0;

  constructor(
    link: Link,
    readonly channel: number,
  ) {
    this.#link = link;
  }

  /** How likely the server is to hold up a call here. After our own abort it may still be running the last one. */
  get cost(): number {
    return this.#abortStreak + (this.#sentCode === undefined ? 0 : BUSY_COST);
  }

  start(request: readonly Buffer[], options: CallOptions, onEnd: (outcome: Outcome) => void): void {
    this.#ackDeadline = Infinity;
    this.call = new ClientCall(this.#link, {
      channel: this.channel,
      callNumber: ++this.callNumber,
      request,
      options,
      graceMs: this.#abortStreak >= ABORTS_BEFORE_THROTTLING ? THROTTLING_MS : 0,
      onEnd: (outcome) => {
        this.#record(outcome);
        onEnd(outcome);
      },
    });
    this.call.start();
  }

  receive(packet: Packet, ack: Ack): void {
    if (packet.callNumber !== this.callNumber) return;
    if (this.call) return this.call.receive(packet, ack);
    // The server did not hear how the call ended.
    const pinged = packet.type === PacketType.Ack && packet.flags & Flag.RequestAck;
    if (packet.type !== PacketType.Data && !pinged) return;
    if (this.#sentCode !== undefined) this.#link.sendAbort(this, this.#sentCode);
    else if (this.#replyPackets > 0)
      this.#sendFinalAck(pinged ? AckReason.PingResponse : AckReason.Duplicate, packet.serial);
  }

  tick(now: number): number {
    if (now >= this.#ackDeadline) this.sendOwedAck();
    return this.#ackDeadline;
  }

  sendOwedAck(): void {
    if (this.#ackDeadline !== Infinity) this.#sendFinalAck(AckReason.Delay, 0);
  }

  #record(outcome: Outcome): void {
    this.call = undefined;
    this.#replyPackets = outcome.ok ? outcome.packets : 0;
    this.#sentCode = outcome.ok ? undefined : outcome.sentCode;
    if (outcome.ok) {
      this.#abortStreak = 0;
      if (!outcome.owedAck) return;
      const { clock } = this.#link.wire;
      this.#ackDeadline = clock.now + FINAL_ACK_DELAY_MS;
      clock.schedule(this, this.#ackDeadline);
    } else if (outcome.error instanceof RxError && outcome.error.remote) {
      this.#abortStreak = outcome.error.code === this.#abortCode ? this.#abortStreak + 1 : 1;
      this.#abortCode = outcome.error.code;
    }
  }

  #sendFinalAck(reason: number, serial: number): void {
    const state = { firstPacket: this.#replyPackets + 1, previousPacket: this.#replyPackets, reason, serial };
    this.#link.sendAck(this, Object.assign(new Ack(), state));
    this.#ackDeadline = Infinity;
  }
}
