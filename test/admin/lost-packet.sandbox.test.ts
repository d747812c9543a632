/** One packet is lost: the request of a once-only call, on a channel that the stock server has yet to see. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { AdminSession, type Service } from '../../src/admin/session.js';
import { PR_SERVICE } from '../../src/protocol/admin/pr.js';
import { noResults, onceOnlyRpc, request } from '../../src/protocol/rpc.js';
import { VL_SERVICE } from '../../src/protocol/vl.js';
import { VOLSER_SERVICE } from '../../src/protocol/admin/volser.js';
import { Packet, PacketType } from '../../src/rx/packets/packet.js';
import { spareAddress } from '../support/commands.js';
import { Afsd, sharedSandbox } from '../support/index.js';

/** No server has it, so its refusal shows that the request arrived. */
const UNKNOWN_OPCODE = 9999;
const RXGEN_OPCODE = -455;

/** Stands in for the server, and loses the first packet of each call with that opcode, once. */
async function startRelay(server: string, { port }: Service) {
  const address = spareAddress();
  const [front, back] = [createSocket('udp4'), createSocket('udp4')];
  onTestFinished(() => [front, back].forEach((socket) => socket.close()));
  await Promise.all([once(front.bind(port, address), 'listening'), once(back.bind(0, address), 'listening')]);
  const lost = new Set<string>();
  let client;
  front.on('message', (bytes, from) => {
    client = from;
    const packet = new Packet();
    packet.read(bytes, 0, bytes.length);
    const call = `${packet.channel} ${packet.callNumber}`;
    const isWatched = packet.type === PacketType.Data && bytes.readUInt32BE(packet.start) === UNKNOWN_OPCODE;
    if (isWatched && !lost.has(call)) lost.add(call);
    else back.send(bytes, port, server);
  });
  back.on('message', (bytes) => front.send(bytes, client.port, client.address));
  return { address, lost };
}

test.each([
  ['volume', VOLSER_SERVICE, 'fileServers'],
  ['volume location', VL_SERVICE, 'databaseServers'],
  ['protection', PR_SERVICE, 'databaseServers'],
])('a lost request reaches the %s server, as the first call and after a refusal', async (_, service, role) => {
  const { address, lost } = await startRelay(sharedSandbox().home[role][0], service);
  const { confDir } = new Afsd({ cells: [{ name: 'home.test', databaseServers: [address] }] });
  const session = await AdminSession.open({ config: confDir, cell: 'home.test', noauth: true });
  onTestFinished(() => session.close());
  for (const count of [1, 2]) {
    const call = session.call(address, service, onceOnlyRpc('Unknown', request(UNKNOWN_OPCODE), noResults));
    await expect(call).rejects.toMatchObject({ code: RXGEN_OPCODE });
    expect(lost.size).toBe(count);
  }
});
