import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { Flag, PacketType } from '../../src/rx/packets/packet.js';
import { addressOf, build, LOOPBACK, openEndpoint, openPath, openUdp, parse, PATIENTLY } from './path.js';

// An exception that escapes from the socket's callback fails the run.

const HELLO = Buffer.from('hello');
const smallOrAny = fc.oneof(fc.nat(40), fc.integer({ min: 0, max: 2 ** 32 - 1 }));
const damage = fc.record({
  fields: fc.record(
    { type: fc.nat(14), flags: fc.nat(63), seq: smallOrAny, serial: smallOrAny, callNumber: fc.nat(3) },
    { requiredKeys: [] },
  ),
  edits: fc.array(fc.tuple(fc.nat(48), fc.nat(255)), { maxLength: 3 }),
  keep: fc.option(fc.nat(48), { nil: undefined, freq: 2 }),
});

test.each([undefined, 'auth', 'crypt'] as const)(
  'damaged packets (rxkad %s) harm only their own calls',
  async (level) => {
    const [client, server] = [await openEndpoint(), await openEndpoint()];
    server.serve(1, (request) => request);
    const path = await openPath(addressOf(server));
    const sender = await openUdp();
    const damages = fc.sample(damage, { seed: 1, numRuns: 4000 });
    // Each is a real packet of a live call, altered, so that it gets past the look-up of its connection.
    path.rule = (packet) => {
      for (const { fields, edits, keep } of damages.splice(0, 8)) {
        const body = Buffer.from(packet.bytes.subarray(packet.start).subarray(0, keep));
        for (const [at, byte] of edits) body[at] = byte;
        const bytes = build({ ...packet, ...fields }, body);
        path.toClient(bytes);
        sender.send(bytes, server.port, LOOPBACK);
      }
      return true;
    };
    const credential = level && { level, kvno: 256, sessionKey: randomBytes(8), ticket: randomBytes(200) };
    while (damages.length > 0) {
      const connection = client.connect(path, 1, credential);
      await Promise.allSettled([connection.call([randomBytes(5000)], { signal: AbortSignal.timeout(100) })]);
      connection.close();
    }
    expect(client.counters.malformed).toBeGreaterThan(0);
    expect(await client.connect(path, 1).call([HELLO])).toEqual(HELLO);
  },
);

test.each(['0', '1'])('datagrams too short or too long are counted (AFSD_NO_BINDING=%s)', async (noBinding) => {
  vi.stubEnv('AFSD_NO_BINDING', noBinding);
  const endpoint = await openEndpoint();
  vi.unstubAllEnvs();
  const sender = await openUdp();
  const data = { type: PacketType.Data, flags: Flag.ClientInitiated, callNumber: 1, seq: 1 };
  const datagrams = [
    Buffer.alloc(0),
    Buffer.alloc(27),
    build(data, Buffer.alloc(60_000)),
    build({ ...data, seq: 0 }),
    ...[PacketType.Ack, PacketType.Abort, PacketType.Debug, 99].map((type) => build({ ...data, type }, Buffer.of(1))),
  ];
  for (const datagram of datagrams) sender.send(datagram, endpoint.port, LOOPBACK);
  await expect.poll(() => endpoint.counters.malformed, PATIENTLY).toBe(datagrams.length);
  expect(endpoint.counters.packetsSent).toBe(0);
});

test('calls that are begun and never finished give way to new ones', async () => {
  const [client, server] = [await openEndpoint(), await openEndpoint()];
  server.serve(1, (request) => request);
  const sender = await openUdp();
  let aborts = 0;
  const awaitingAck = new Map();
  sender.on('message', (bytes) => {
    const { type, cid } = parse(bytes);
    if (type === PacketType.Abort) aborts++;
    awaitingAck.get(cid)();
  });
  const opening = { type: PacketType.Data, flags: Flag.ClientInitiated, callNumber: 1, seq: 1, serviceId: 1 };
  for (let n = 0; n < 2500; n++) {
    sender.send(build({ ...opening, cid: 4 * n }, HELLO), server.port, LOOPBACK);
    await new Promise((resolve) => awaitingAck.set(4 * n, resolve));
  }
  await expect.poll(() => aborts, { timeout: 10_000 }).toBeGreaterThanOrEqual(2500 - 256);
  expect(await client.connect(addressOf(server), 1).call([HELLO])).toEqual(HELLO);
});
