/** Sizes count the Rx header but not UDP's or IP's. This one fits the 1280 bytes that tunnels carry. */
const SAFE_PACKET_SIZE = 1252;
/** What stock peers use on Ethernet. */
export const FULL_PACKET_SIZE = 1444;
/** Stock peers go no lower, whatever they are told. */
export const MIN_PACKET_SIZE = 520;

const MISSES_TO_NARROW = 6;

/**
 * The size of the packets exchanged with one peer.
 *
 * A numbered packet cannot be made smaller, so neither side may use a size that the path might drop. The first call
 * is therefore preceded by version queries padded to the full size, whose answers come before we have to name a size
 * in an ack. With no such answer we name the safe size.
 *
 * Once named, the size may fall but never rise: an OpenAFS 1.8 file server that is allowed larger packets in the
 * middle of a fetch seals one of them as empty, and sends its data unencrypted.
 */
export class PacketSize {
  /** Counts the times that the path was found to have begun dropping packets of the size in use. */
  narrowings = 0;
  readonly #safe: number;
  #settled: number | undefined;
  #peerLimit = FULL_PACKET_SIZE;
  #misses = 0;

  constructor(readonly full: number) {
    this.#safe = Math.min(SAFE_PACKET_SIZE, full);
    if (this.#safe === full) this.#settled = full;
  }

  get settled(): boolean {
    return this.#settled !== undefined;
  }

  /** Whether packets are, or may yet be, larger than every path can be trusted to carry. */
  get needsProbing(): boolean {
    return this.#settled !== this.#safe;
  }

  /** For our next data packet. */
  get outgoing(): number {
    return Math.min(this.#settled ?? this.#safe, this.#peerLimit);
  }

  /**
   * For our next ack. A caller that we have not probed may be another address of a server that we have, and naming
   * the safe size to it would have that server's packets fall and then rise.
   */
  advertise(role: 'client' | 'server'): number {
    if (role === 'client') this.#settled ??= this.#safe;
    return this.#settled ?? this.full;
  }

  /** Takes the size that the peer's ack names; 0 if it names none. */
  limit(size: number): void {
    if (size > 0) this.#peerLimit = Math.max(MIN_PACKET_SIZE, size);
  }

  /** A probe is padded queries with a plain one behind them. Plain answers alone show that large packets vanish. */
  probeAnswered(padded: boolean): void {
    this.#settled ??= padded ? this.full : this.#safe;
    this.#misses = padded ? 0 : this.#misses + 1;
    if (this.#misses < MISSES_TO_NARROW || !this.needsProbing) return;
    this.narrowings++;
    this.shrink();
  }

  shrink(): void {
    this.#settled = this.#safe;
  }
}
