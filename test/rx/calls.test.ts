import { randomBytes } from 'node:crypto';
import { getEventListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { RxError } from '../../src/rx/index.js';
import { PacketType } from '../../src/rx/packets/packet.js';
import { addressOf, LOOPBACK, openEndpoint, openPath, openUdp, PATIENTLY } from './path.js';

const never = () => new Promise<Buffer>(() => {});
const HELLO = Buffer.from('hello');

async function pair(handler) {
  const [client, server] = [await openEndpoint(), await openEndpoint()];
  server.serve(1, handler);
  const path = await openPath(addressOf(server));
  return { client, server, path, connection: client.connect(path, 1) };
}

describe.each([
  ['the binding', '0'],
  ['node:dgram', '1'],
])('calls over %s', (_name, noBinding) => {
  beforeAll(() => void vi.stubEnv('AFSD_NO_BINDING', noBinding));
  afterAll(() => void vi.unstubAllEnvs());

  test('messages of every awkward size arrive whole, however the request is split', async () => {
    const { connection } = await pair((request) => request);
    for (const size of [0, 1, 1223, 1224, 1225, 1415, 1416, 1417, 2832, 32 * 1416, 32 * 1416 + 1, 65536]) {
      const bytes = randomBytes(size);
      const parts = [bytes.subarray(0, 1), Buffer.alloc(0), bytes.subarray(1, 1416), bytes.subarray(1416)];
      expect((await connection.call(parts)).equals(bytes)).toBe(true);
    }
  });

  test('a sink is given the reply in order, past the limit on gathered replies', async () => {
    const reply = randomBytes(3 << 20);
    const { connection } = await pair(() => reply);
    const pieces = [];
    const sink = (bytes, start, end) => pieces.push(Buffer.from(bytes.subarray(start, end)));
    expect(await connection.call([HELLO], { sink })).toHaveLength(0);
    expect(Buffer.concat(pieces).equals(reply)).toBe(true);
    await expect(connection.call([HELLO])).rejects.toMatchObject({ code: -451, remote: false });
  });

  test('the caller can record a reply before the server hears that it came', async () => {
    const { client, connection } = await pair((request) => request);
    let sentBefore;
    const call = connection.call([HELLO], { onReply: () => (sentBefore = client.counters.packetsSent) });
    // A connection that is closed acknowledges its last reply at once.
    connection.close();
    await call;
    expect(client.counters.packetsSent).toBeGreaterThan(sentBefore);
  });

  test('a sink that throws ends the call with its error', async () => {
    const { connection } = await pair(() => randomBytes(100_000));
    const error = new Error('full');
    const sink = vi.fn(() => {
      throw error;
    });
    await expect(connection.call([HELLO], { sink })).rejects.toBe(error);
    expect(await connection.call([HELLO])).toHaveLength(100_000);
    expect(sink).toHaveBeenCalledOnce();
  });

  test('both ends call each other on one socket each, and the handler is told who calls', async () => {
    const [one, two] = [await openEndpoint(), await openEndpoint()];
    one.serve(1, (_request, from) => Buffer.from(JSON.stringify(from)));
    two.serve(1, (request, from) => two.connect(from, 1).call([request]));
    const reply = await one.connect(addressOf(two), 1).call([HELLO]);
    expect(JSON.parse(reply.toString())).toEqual({ address: LOOPBACK, port: two.port });
  });

  test('four calls run at once and the rest wait their turn', async () => {
    const running = [];
    const { connection } = await pair((request) => new Promise((resolve) => running.push(() => resolve(request))));
    const calls = [0, 1, 2, 3, 4, 5].map((n) => connection.call([Buffer.of(n)]));
    await expect.poll(() => running.length, PATIENTLY).toBe(4);
    expect(connection.freeChannels).toBe(0);
    running.splice(0).forEach((finish) => finish());
    await expect.poll(() => running.length, PATIENTLY).toBe(2);
    running.forEach((finish) => finish());
    expect((await Promise.all(calls)).map((reply) => reply[0])).toEqual([0, 1, 2, 3, 4, 5]);
    expect(connection.freeChannels).toBe(4);
  });

  test('aborts carry their code', async () => {
    const { client, path, connection } = await pair((request) => {
      throw request.length === 1 ? new RxError(102) : new Error('a fault of the handler');
    });
    await expect(connection.call([Buffer.of(1)])).rejects.toMatchObject({ code: 102, remote: true });
    await expect(connection.call([HELLO])).rejects.toMatchObject({ code: -453, remote: true });
    await expect(client.connect(path, 9).call([HELLO])).rejects.toMatchObject({ code: -2, remote: true });
    expect(connection.failed).toBe(false);
  });

  test('a request that is too long never reaches the handler', async () => {
    const handler = vi.fn();
    const { connection } = await pair(handler);
    await expect(connection.call([Buffer.alloc(1 << 20)])).rejects.toMatchObject({ code: -453, remote: true });
    expect(handler).not.toHaveBeenCalled();
  });

  test('calls that keep being aborted are spread over the channels', async () => {
    const { connection, path } = await pair(() => Promise.reject(new RxError(13)));
    const calls = [0, 0, 0, 0];
    path.rule = ({ channel, callNumber }) => ((calls[channel] = Math.max(calls[channel], callNumber)), true);
    for (let n = 0; n < 20; n++) await expect(connection.call([HELLO])).rejects.toMatchObject({ code: 13 });
    expect(calls).toEqual([5, 5, 5, 5]);
  });

  test('a signal frees running and waiting calls, and leaves no listener behind', async () => {
    const { connection } = await pair((request) => (request.length > 0 ? never() : request));
    const controller = new AbortController();
    const { signal } = controller;
    await connection.call([], { signal });
    expect(getEventListeners(signal, 'abort')).toEqual([]);
    const calls = Array.from({ length: 6 }, () => connection.call([HELLO], { signal }).catch(({ code }) => code));
    controller.abort();
    expect(await Promise.all(calls)).toEqual(Array(6).fill(-6));
    await expect(connection.call([], { signal })).rejects.toMatchObject({ code: -6 });
    expect(await connection.call([])).toHaveLength(0);
  });

  test('a silent server is dead, a slow one is not, and a stuck one is idle', async () => {
    const { client, connection } = await pair((request) => (request.length > 0 ? sleep(3500, request) : never()));
    const silent = client.connect((await openUdp()).address(), 1);
    await Promise.all([
      expect(silent.call([HELLO], { deadMs: 1500 })).rejects.toMatchObject({ code: -1, remote: false }),
      expect(connection.call([HELLO], { deadMs: 1500 })).resolves.toEqual(HELLO),
      expect(connection.call([], { idleMs: 500 })).rejects.toMatchObject({ code: -3, remote: false }),
    ]);
    expect(connection.peer.minRttMs).toBeGreaterThan(0);
    expect(silent.peer).toMatchObject({ rttMs: 0, minRttMs: 0 });
    expect(silent.peer.retransmissions).toBeGreaterThan(0);
  });

  test('a closed connection finishes its calls and takes no more', async () => {
    const { connection } = await pair((request) => request);
    const call = connection.call([HELLO]);
    connection.close();
    expect(connection.failed).toBe(true);
    await expect(connection.call([HELLO])).rejects.toMatchObject({ code: -6 });
    expect(await call).toEqual(HELLO);
  });

  test('closing the endpoint fails running calls, tells the server and frees the port', async () => {
    const { client, connection, path } = await pair(never);
    let aborted = false;
    path.rule = ({ type }) => ((aborted ||= type === PacketType.Abort), true);
    const call = connection.call([HELLO]).catch(({ code }) => code);
    await client.close();
    expect(await call).toBe(-6);
    await expect.poll(() => aborted, PATIENTLY).toBe(true);
    await expect(client.connect(path, 1).call([HELLO])).rejects.toMatchObject({ code: -6 });
    expect((await openEndpoint({ ports: [client.port] })).port).toBe(client.port);
  });

  test('the first free port is bound', async () => {
    const { port } = await openEndpoint();
    expect((await openEndpoint({ ports: [port, 0] })).port).not.toBe(port);
    await expect(openEndpoint({ ports: [port] })).rejects.toMatchObject({ code: 'EADDRINUSE' });
  });
});
