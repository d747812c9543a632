import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { onTestFinished } from 'vitest';
import { Endpoint } from '../../src/rx/index.js';
import { Header, HEADER_SIZE, Packet } from '../../src/rx/packets/packet.js';

export const LOOPBACK = '127.0.0.1';

/** An endpoint that is closed with the test. */
export async function openEndpoint(options = {}) {
  const endpoint = await Endpoint.open({ address: LOOPBACK, ports: [0], version: 'afsd test', ...options });
  onTestFinished(() => endpoint.close());
  return endpoint;
}

export async function openUdp() {
  const socket = createSocket({ type: 'udp4', recvBufferSize: 4 << 20 });
  await once(socket.bind(0, LOOPBACK), 'listening');
  onTestFinished(() => void socket.close());
  return socket;
}

export const addressOf = ({ port }) => ({ address: LOOPBACK, port });

export function parse(bytes) {
  const packet = new Packet();
  packet.read(bytes, 0, bytes.length);
  return packet;
}

export function build(fields, body = Buffer.alloc(0)) {
  const header = Buffer.alloc(HEADER_SIZE);
  Header.prototype.write.call({ ...new Header(), ...fields }, header, 0);
  return Buffer.concat([header, body]);
}

export function words(...values) {
  const bytes = Buffer.alloc(4 * values.length);
  values.forEach((value, index) => bytes.writeInt32BE(value | 0, 4 * index));
  return bytes;
}

/**
 * A relay to `server` that sees each datagram as an Rx packet. `rule(packet, toServer)` may change its bytes, and gives
 * false to drop it, true to pass it, or the delays after which copies are to be delivered.
 */
export async function openPath(server, rule = (_packet, _toServer): boolean | number[] => true) {
  const front = await openUdp();
  const timers = new Set<NodeJS.Timeout>();
  onTestFinished(() => timers.forEach(clearTimeout));
  let client, back;
  const forward = (bytes, socket, to) => {
    const verdict = path.rule(parse(bytes), socket !== front);
    const send = () => socket.send(bytes, to.port, to.address);
    for (const delay of Array.isArray(verdict) ? verdict : verdict ? [0] : []) {
      if (delay === 0) send();
      else timers.add(setTimeout(send, delay));
    }
  };
  const path = {
    address: LOOPBACK,
    port: front.address().port,
    rule,
    /** Does what a NAT does when it forgets: the server sees a new port, and the old one leads nowhere. */
    async rebind() {
      const fresh = await openUdp();
      back?.removeAllListeners('message');
      back = fresh.on('message', (bytes) => forward(bytes, front, client));
    },
    toClient: (bytes) => front.send(bytes, client.port, client.address),
  };
  await path.rebind();
  front.on('message', (bytes, from) => {
    client = from;
    forward(bytes, back, server);
  });
  return path;
}

/** A rule that loses, duplicates and delays datagrams, each with probability `rate`. */
export function lossy(seed, rate) {
  const chance = () => (seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32 < rate;
  return () => (chance() ? [] : chance() ? [0, 1] : chance() ? [3] : [0]);
}

/** A rule that drops the first packet to match. `dropped` says whether one has. */
export function dropOnce(matches) {
  const rule = (packet, toServer) => rule.dropped || !(rule.dropped = Boolean(matches(packet, toServer)));
  rule.dropped = false;
  return rule;
}

/** Waits for a condition, with a limit that only a fault can reach. */
export const PATIENTLY = { timeout: 30_000, interval: 10 };
