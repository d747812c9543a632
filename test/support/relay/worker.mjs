// The relay's thread. Each server has a stand-in address that clients talk to. As in a NAT, each client gets an outer
// port of its own, which is where the servers see it and send its callbacks.
import { createSocket } from 'node:dgram';
import { parentPort, workerData } from 'node:worker_threads';
import { Link } from './link.mjs';
import * as rx from './packets.mjs';

const BUFFER_BYTES = 8 << 20;

const { seed, outerAddress, servers } = workerData;
const [outward, inward] = [new Link(2 * seed + 1), new Link(2 * seed + 2)];
const asNumber = (address) => Buffer.from(address.split('.').map(Number)).readUInt32BE();
const standIns = new Map(servers.map(({ address, standIn }) => [asNumber(address), asNumber(standIn)]));
const noTraffic = () => ({ packets: 0, bytes: 0, dropped: 0, keepAlives: 0, aborts: 0, mostTransfers: 0, calls: {} });

let conditions = {};
const traffic = new Map(servers.map(({ address }) => [address, noTraffic()]));
/** By server address, then port. */
const innerSockets = new Map();
/** By client address and port. */
const outerSockets = new Map();
/** By channel, so that a call's resent first packet is not counted again. */
const lastCalls = new Map();
/** By server address: the channels on which data is being fetched or stored. */
const transfers = new Map(servers.map(({ address }) => [address, new Set()]));

function openSocket(address, port) {
  const socket = createSocket({
    type: 'udp4',
    recvBufferSize: BUFFER_BYTES,
    sendBufferSize: BUFFER_BYTES,
    // Every address here is numeric, and the default look-up costs a tick for each packet.
    lookup: (host, _family, done) => done(null, host, 4),
  });
  return socket.bind({ address, port, exclusive: true });
}

function relay(packet, server, port, toServer, send) {
  const counts = traffic.get(server);
  counts.packets++;
  counts.bytes += packet.length;
  if (toServer && rx.isKeepAlive(packet)) counts.keepAlives++;
  if (rx.isAbort(packet)) counts.aborts++;
  const call = rx.callOpenedBy(packet, port, toServer);
  if (call && call.number > (lastCalls.get(call.channel) ?? 0)) {
    lastCalls.set(call.channel, call.number);
    counts.calls[call.name] = (counts.calls[call.name] ?? 0) + 1;
    if (/^(Fetch|Store)Data/.test(call.name)) transfers.get(server).add(call.channel);
    counts.mostTransfers = Math.max(counts.mostTransfers, transfers.get(server).size);
  }
  transfers.get(server).delete(rx.channelFreedBy(packet));

  const blocked =
    conditions.blackHoles?.includes(server) ||
    (!toServer && conditions.dropRepliesFrom?.includes(server) && rx.isReply(packet));
  if (blocked || !(toServer ? outward : inward).carry(packet.length, conditions, send)) counts.dropped++;
}

function outerSocketOf(client) {
  const key = `${client.address}:${client.port}`;
  if (!outerSockets.has(key)) {
    const socket = openSocket(outerAddress, 0).on('message', (packet, { address, port }) => {
      const inner = innerSockets.get(address)?.get(port);
      if (!inner) return;
      if (port === rx.LOCATION_PORT) rx.rewriteAddresses(packet, standIns);
      relay(packet, address, port, false, () => inner.send(packet, client.port, client.address));
    });
    outerSockets.set(key, socket);
  }
  return outerSockets.get(key);
}

for (const { address, standIn, role } of servers) {
  innerSockets.set(address, new Map());
  for (const port of role === 'file' ? [rx.FILE_PORT] : [rx.PROTECTION_PORT, rx.LOCATION_PORT]) {
    const socket = openSocket(standIn, port).on('message', (packet, client) =>
      relay(packet, address, port, true, () => outerSocketOf(client).send(packet, port, address)),
    );
    innerSockets.get(address).set(port, socket);
  }
}

const requests = {
  set(next) {
    conditions = next;
  },
  traffic: () => traffic,
  resetTraffic() {
    for (const address of traffic.keys()) traffic.set(address, noTraffic());
  },
  // The old ports stay bound and deaf: none is given out again, and a server hears no refusal.
  forgetPorts() {
    for (const socket of outerSockets.values()) socket.removeAllListeners('message');
    outerSockets.clear();
  },
};
parentPort.on('message', ({ request, argument, replyPort }) => replyPort.postMessage(requests[request](argument)));
parentPort.postMessage('ready');
