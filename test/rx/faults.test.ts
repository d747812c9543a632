import { randomBytes } from 'node:crypto';
import { describe, expect, test, vi } from 'vitest';
import { AckReason } from '../../src/rx/packets/ack.js';
import { RxError } from '../../src/rx/index.js';
import { Flag, PacketType } from '../../src/rx/packets/packet.js';
import {
  addressOf,
  build,
  dropOnce,
  LOOPBACK,
  lossy,
  openEndpoint,
  openPath,
  openUdp,
  parse,
  PATIENTLY,
  words,
} from './path.js';

const HELLO = Buffer.from('hello');
const FLAGS_AT = 21;
const FOREVER = { deadMs: 3_600_000 };

async function pair(rule?, reply = (request) => request) {
  const [client, server] = [await openEndpoint(), await openEndpoint()];
  const handler = vi.fn(reply);
  server.serve(1, handler);
  const path = await openPath(addressOf(server), rule);
  return { client, server, handler, path, connection: client.connect(path, 1) };
}

describe.each([
  ['the binding', '0'],
  ['node:dgram', '1'],
])('over %s', (_name, noBinding) => {
  test.each([
    [1, 0.05],
    [2, 0.05],
    [3, 0.15],
  ])('calls are exact and run once under seeded loss, duplication and reordering (%i, %f)', async (seed, rate) => {
    vi.stubEnv('AFSD_NO_BINDING', noBinding);
    const { client, connection, handler } = await pair(lossy(seed, rate));
    vi.unstubAllEnvs();
    const requests = Array.from({ length: 24 }, (_, n) => randomBytes(n % 3 === 0 ? n : 2700 * n));
    const replies = await Promise.all(requests.map((request) => connection.call([request])));
    expect(replies.every((reply, n) => reply.equals(requests[n]))).toBe(true);
    expect(handler).toHaveBeenCalledTimes(requests.length);
    expect(client.counters.retransmissions).toBeGreaterThan(0);
    expect(client.counters.malformed).toBe(0);
  });
});

test('a lost final ack is sent again', async () => {
  const acksReply = ({ type, bytes, start }, toServer) =>
    toServer && type === PacketType.Ack && bytes.readUInt32BE(start + 4) === 2;
  let finalAcks = 0;
  const { connection } = await pair((packet, toServer) => !acksReply(packet, toServer) || ++finalAcks > 1);
  await connection.call([HELLO]);
  await expect.poll(() => finalAcks, PATIENTLY).toBeGreaterThan(1);
});

test('short replies are acknowledged at once until the server can time the path, and again after one is lost', async () => {
  const reasons = [];
  const replied = new Set();
  let dropsReply = false;
  const { connection } = await pair(({ type, callNumber, bytes, start }, toServer) => {
    if (toServer && type === PacketType.Ack) reasons.push(bytes[start + 16]);
    if (toServer || type !== PacketType.Data || replied.has(callNumber)) return true;
    replied.add(callNumber);
    // A stock server asks for an ack only when it repeats its reply.
    bytes[FLAGS_AT] &= ~Flag.RequestAck;
    return !dropsReply || (dropsReply = false);
  });
  const promptAcksOf = async (calls) => {
    reasons.length = 0;
    for (let call = 0; call < calls; call++) await connection.call([HELLO]);
    return reasons.filter((reason) => reason === AckReason.Requested).length;
  };
  expect(await promptAcksOf(20)).toBeGreaterThanOrEqual(19);
  await vi.waitFor(async () => expect(await promptAcksOf(20)).toBe(0), PATIENTLY);
  dropsReply = true;
  expect(await promptAcksOf(20)).toBeGreaterThanOrEqual(19);
});

test('a lost abort is sent again', async () => {
  const rule = dropOnce(({ type }) => type === PacketType.Abort);
  const { connection, handler } = await pair(rule, () => Promise.reject(new RxError(13)));
  await expect(connection.call([HELLO], FOREVER)).rejects.toMatchObject({ code: 13 });
  expect(rule.dropped).toBe(true);
  expect(handler).toHaveBeenCalledOnce();
});

test('a late duplicate of a finished call is not run again', async () => {
  let copies = 0;
  const { connection, handler, server } = await pair(({ type }, toServer) =>
    toServer && type === PacketType.Data && copies++ === 0 ? [0, 200] : true,
  );
  await connection.call([HELLO]);
  const { packetsReceived } = server.counters;
  await expect.poll(() => server.counters.packetsReceived, PATIENTLY).toBeGreaterThan(packetsReceived + 1);
  await connection.call([HELLO]);
  expect(handler).toHaveBeenCalledTimes(2);
});

test('a busy server is alive, and gets the request again', async () => {
  const { connection, path } = await pair();
  let busy = 0;
  path.rule = (packet, toServer) => {
    if (!toServer || busy >= 30) return true;
    path.toClient(build({ ...packet, type: PacketType.Busy, flags: 0 }));
    busy++;
    return false;
  };
  expect(await connection.call([HELLO], { deadMs: 1500 })).toEqual(HELLO);
  expect(busy).toBe(30);
});

test('an abort of the connection fails running, waiting and later calls', async () => {
  const { connection, path } = await pair();
  path.rule = (packet) => {
    path.toClient(build({ ...packet, type: PacketType.Abort, flags: 0, callNumber: 0 }, words(19270409)));
    return false;
  };
  const calls = Array.from({ length: 6 }, () => connection.call([HELLO]).catch(({ code }) => code));
  expect(await Promise.all(calls)).toEqual(Array(6).fill(19270409));
  expect(connection.failed).toBe(true);
  await expect(connection.call([HELLO])).rejects.toMatchObject({ code: 19270409, remote: true });
});

test('a call made while the server is down gets through when it is back', async () => {
  const { client, server, connection } = await pair();
  await connection.call([HELLO]);
  await server.close();
  const { retransmissions } = client.counters;
  const call = connection.call([HELLO]);
  await expect.poll(() => client.counters.retransmissions, PATIENTLY).toBeGreaterThan(retransmissions + 2);
  (await openEndpoint({ ports: [server.port] })).serve(1, () => Buffer.from('back'));
  expect(String(await call)).toBe('back');
});

test('a call that a restarted server has forgotten fails long before its dead time', async () => {
  const { server, connection, path } = await pair(undefined, () => randomBytes(500_000));
  let cut = false;
  path.rule = ({ seq }) => !(cut ||= seq > 100);
  const call = connection.call([HELLO], FOREVER).catch((error) => error);
  await expect.poll(() => cut, PATIENTLY).toBe(true);
  await server.close();
  (await openEndpoint({ ports: [server.port] })).serve(1, (request) => request);
  path.rule = ({ type }) => type !== PacketType.Abort;
  expect(await call).toMatchObject({ code: -1, remote: false });
});

test("a server that still waits on a call of the port's last owner is told that the call is dead", async () => {
  const [endpoint, server] = [await openEndpoint(), await openUdp()];
  const answers = [];
  server.on('message', (bytes) => answers.push(parse(bytes)));
  const call = { epoch: 1, cid: 9, seq: 1, securityIndex: 2, serviceId: 1 };
  const send = (fields) => server.send(build({ ...call, ...fields }, Buffer.alloc(40)), endpoint.port, LOOPBACK);
  send({ callNumber: 1, type: PacketType.Abort });
  send({ callNumber: 2, type: PacketType.Ack });
  send({ callNumber: 3, type: PacketType.Ack, flags: Flag.RequestAck });
  send({ callNumber: 4, type: PacketType.Data });
  await expect.poll(() => answers.at(-1)?.callNumber, PATIENTLY).toBe(4);
  const abort = { ...call, type: PacketType.Abort, flags: Flag.ClientInitiated, abortCode: -1 };
  expect(answers).toMatchObject([3, 4].map((callNumber) => ({ ...abort, callNumber })));
});

test('a reply that is not sealed is refused on an rxkad connection', async () => {
  const { client, path } = await pair();
  path.rule = (packet) => {
    const reply = { ...packet, type: PacketType.Data, seq: 1, flags: Flag.Last };
    path.toClient(build({ ...reply, securityIndex: 0, checksum: 0 }, Buffer.alloc(16)));
    path.toClient(build({ ...reply, checksum: 0 }, Buffer.alloc(16)));
    return false;
  };
  const calls = (['clear', 'auth', 'crypt'] as const).map((level) => {
    const credential = { level, kvno: 256, sessionKey: randomBytes(8), ticket: randomBytes(12_000) };
    return expect(client.connect(path, 1, credential).call([HELLO], { deadMs: 1500 })).rejects.toMatchObject({
      code: -1,
    });
  });
  await Promise.all(calls);
  expect(client.counters.malformed).toBe(client.counters.packetsReceived);
  expect(client.counters.malformed).toBeGreaterThan(0);
});

test('a challenge is answered with the whole of a large ticket, unless it asks for a higher level', async () => {
  const { client, path } = await pair();
  const credential = { level: 'auth' as const, kvno: 256, sessionKey: randomBytes(8), ticket: randomBytes(12_000) };
  let ticket;
  path.rule = (packet) => {
    if (packet.type === PacketType.Response) ticket = packet.bytes.subarray(packet.start + 56);
    const challenge = { ...packet, type: PacketType.Challenge, flags: 0, callNumber: 0 };
    if (packet.type === PacketType.Data) path.toClient(build(challenge, words(2, 77, ticket ? 2 : 1, 0)));
    return false;
  };
  const connection = client.connect(path, 1, credential);
  await expect(connection.call([HELLO])).rejects.toMatchObject({ code: 19270402, remote: false });
  expect(credential.ticket.equals(ticket)).toBe(true);
  expect(connection.failed).toBe(true);
});
