import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { PacketType, WINDOW } from '../../src/rx/packets/packet.js';
import { addressOf, lossy, openEndpoint, openPath, PATIENTLY } from './path.js';

const HELLO = Buffer.from('hello');

async function pair(handler, rule?) {
  const [client, server] = [await openEndpoint(), await openEndpoint()];
  server.serve(1, handler);
  const path = await openPath(addressOf(server), rule);
  return { path, connection: client.connect(path, 1) };
}

test.each([0, 0.1])('an upload arrives whole through one reused buffer, with pauses and a loss of %d', async (rate) => {
  const { connection } = await pair((request) => request, lossy(1, rate));
  const sizes = [1, 0, 1416, 30_000, 7, 0, 2832, 25_000];
  const pieces = sizes.map((size) => randomBytes(size));
  const shared = Buffer.alloc(30_000);
  async function* upload() {
    for (const piece of pieces) {
      yield shared.subarray(0, piece.copy(shared));
      if (piece.length % 2) await sleep(20);
    }
    await sleep(20);
  }
  expect((await connection.call([HELLO], { upload: upload() })).equals(Buffer.concat([HELLO, ...pieces]))).toBe(true);
});

test('an upload is not read ahead of the server, and is closed when the call ends', async () => {
  const { connection } = await pair(
    () => HELLO,
    () => false,
  );
  let [taken, closed] = [0, false];
  async function* upload() {
    try {
      for (; taken < 1000; taken++) yield Buffer.alloc(64 << 10);
    } finally {
      closed = true;
    }
  }
  await expect(connection.call([HELLO], { upload: upload(), deadMs: 300 })).rejects.toMatchObject({ code: -1 });
  await vi.waitFor(() => expect(closed).toBe(true), PATIENTLY);
  expect(taken).toBeLessThan(4);
});

test('an upload that fails ends the call with its error, and the server never runs it', async () => {
  const handler = vi.fn(() => HELLO);
  const { connection } = await pair(handler);
  const error = new Error('unreadable');
  async function* upload() {
    yield HELLO;
    throw error;
  }
  await expect(connection.call([HELLO], { upload: upload() })).rejects.toBe(error);
  await connection.call([HELLO]);
  expect(handler).toHaveBeenCalledOnce();
});

test.each([0, 0.1])(
  'a sink that waits is given nothing meanwhile, and all in the end, at a loss of %d',
  async (rate) => {
    const reply = randomBytes(150_000);
    const { connection } = await pair(() => reply, lossy(2, rate));
    const pieces = [];
    let [waiting, early] = [false, 0];
    const sink = (bytes, start, end) => {
      if (waiting) early++;
      if (pieces.push(Buffer.from(bytes.subarray(start, end))) % 7 !== 0) return;
      waiting = true;
      return sleep(5).then(() => (waiting = false));
    };
    await connection.call([HELLO], { sink });
    expect([Buffer.concat(pieces).equals(reply), early]).toEqual([true, 0]);
  },
);

test('a waiting sink stops the server at one window, outlasts the limit on silence, and may then fail', async () => {
  let highest = 0;
  const { connection } = await pair(
    () => randomBytes(1 << 20),
    (packet, toServer) => {
      if (!toServer && packet.type === PacketType.Data) highest = Math.max(highest, packet.seq);
      return true;
    },
  );
  const error = new Error('full');
  const sink = () => sleep(2500).then(() => Promise.reject(error));
  await expect(connection.call([HELLO], { sink, deadMs: 2000 })).rejects.toBe(error);
  expect(highest).toBeLessThanOrEqual(WINDOW + 1);
});
