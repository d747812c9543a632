import { randomBytes } from 'node:crypto';
import { expect, test, vi } from 'vitest';
import { logInWithPassword } from '../../src/native/krb5.js';
import { fetchData } from '../../src/protocol/fetch-data.js';
import { createFile, FILE_SERVICE, fetchStatus, getTime, storeData } from '../../src/protocol/rxafs.js';
import { CALLBACK_SERVICE, CallbackOp, writeCapabilities, writeInterfaces } from '../../src/protocol/rxafscb.js';
import { XdrWriter } from '../../src/protocol/xdr.js';
import { PacketType } from '../../src/rx/packets/packet.js';
import { deriveSessionKey } from '../../src/rx/rxkad/kdf.js';
import { privateSandbox, sharedSandbox, uniqueName } from '../support/index.js';
import { LOOPBACK, lossy, openEndpoint, openPath, PATIENTLY } from './path.js';

const LEVELS = ['clear', 'auth', 'crypt'];
const FOREVER = { deadMs: 3_600_000 };
const upTo = (size) => (packet) => packet.bytes.length <= size;

function adminCredential({ layout, home }, level) {
  vi.stubEnv('KRB5_CONFIG', layout.krb5Config);
  const cache = logInWithPassword({ principal: `admin@${home.realm}`, password: layout.password, save: false });
  const { enctype, key, bytes } = cache.ticket(`afs/${home.name}@${home.realm}`);
  vi.unstubAllEnvs();
  return { level, kvno: 256, sessionKey: deriveSessionKey(enctype, key), ticket: bytes };
}

/** A client that the file server has never met, reaching it by a path that `rule` governs. */
async function newClient({ level = 'crypt', rule = undefined, sandbox = sharedSandbox(), maxMtu = undefined } = {}) {
  const endpoint = await openEndpoint({ maxMtu });
  const identity = writeCapabilities(writeInterfaces(new XdrWriter(), randomBytes(16).toString('hex'))).finish();
  endpoint.serve(CALLBACK_SERVICE.id, (request) =>
    request.readUInt32BE() === CallbackOp.TellMeAboutYourself ? identity : Buffer.alloc(0),
  );
  const path = await openPath({ address: sandbox.home.fileServers[0], port: FILE_SERVICE.port }, rule);
  const credential = adminCredential(sandbox, level);
  const connection = endpoint.connect(path, FILE_SERVICE.id, credential);
  const run = (rpc, options = {}) => rpc.invoke((request, sink) => connection.call(request, { sink, ...options }));
  return {
    ...{ endpoint, path, credential, connection, run },
    /** Stores random bytes in a new file, in a volume where only admin has rights. */
    async store(size) {
      const name = uniqueName('test.');
      await sandbox.home.createVolume(name);
      const volume = Number(
        (await sandbox.home.vos('listvldb', '-name', name, '-noresolve')).match(/RWrite: (\d+)/)[1],
      );
      const { fid } = await run(createFile({ volume, vnode: 1, unique: 1 }, 'file', { mode: 0o644 }));
      const bytes = randomBytes(size);
      await run(storeData(fid, {}, 0, [bytes]));
      return { fid, bytes };
    },
    async expectToRead({ fid, bytes }, options = {}) {
      const target = Buffer.alloc(bytes.length);
      await run(fetchData(fid, 0, target), options);
      expect(target.equals(bytes)).toBe(true);
    },
  };
}

test.each(LEVELS)('at level %s a file goes there and back, readable on the wire unless encrypted', async (level) => {
  const sent = [];
  const client = await newClient({ level, rule: ({ bytes }) => sent.push(bytes) > 0 });
  const file = await client.store(3_000_001);
  await Promise.all([1, 2, 3, 4, 5].map(() => client.expectToRead(file)));
  expect(sent.some((bytes) => bytes.includes(file.bytes.subarray(100, 116)))).toBe(level !== 'crypt');
  expect(client.endpoint.counters.malformed).toBe(0);

  const anonymous = client.endpoint.connect(client.path, FILE_SERVICE.id);
  await expect(fetchStatus(file.fid).invoke((request) => anonymous.call(request))).rejects.toMatchObject({
    code: 49733388,
  });
});

test.each(LEVELS)('at level %s every length of the last packet is padded as the server expects', async (level) => {
  const client = await newClient({ level });
  const { fid } = await client.store(0);
  for (let size = 1340; size < 1420; size++) {
    const bytes = randomBytes(size);
    await client.run(storeData(fid, {}, 0, [bytes]));
    await client.expectToRead({ fid, bytes });
  }
});

test('a transfer is exact under loss, duplication and reordering', async () => {
  const client = await newClient({ rule: lossy(1, 0.05) });
  await client.expectToRead(await client.store(1 << 20));
  expect(client.connection.peer.retransmissions).toBeGreaterThan(0);
});

test.each([
  ['nothing limits them', {}, 1444],
  ['maxMtu is 900', { maxMtu: 900 }, 900],
  ['the path drops those over 1272', { limit: 1272 }, 1252],
])('when %s, data packets have the same size both ways', async (_name, { maxMtu, limit = Infinity }, size) => {
  const file = await (await newClient()).store(200_000);
  const largest = [0, 0];
  const rule = ({ type, bytes }, toServer) => {
    if (type === PacketType.Data) largest[+toServer] = Math.max(largest[+toServer], bytes.length);
    return bytes.length <= limit;
  };
  const client = await newClient({ level: 'clear', maxMtu, rule });
  await client.expectToRead(file); // The very first call, so the server has had no earlier chance to learn the size.
  await client.run(storeData(file.fid, {}, 0, [file.bytes]));
  await client.expectToRead(file);
  // Payloads are cut to whole cipher blocks.
  for (const seen of largest) expect(seen).toSatisfy((bytes) => bytes <= size && bytes > size - 8);
});

test.each(['auth', 'crypt'])('at level %s a late answer to a probe does not raise the size', async (level) => {
  const file = await (await newClient()).store(500_000);
  const held = [];
  const sizes = new Set();
  const client = await newClient({ level });
  client.path.rule = ({ type, seq, bytes }, toServer) => {
    if (toServer) return true;
    if (type === PacketType.Data) sizes.add(bytes.length);
    if (seq > 20) held.splice(0).forEach(client.path.toClient);
    return type !== PacketType.Version || !held.push(bytes);
  };
  await client.expectToRead(file);
  await client.expectToRead(file);
  expect(Math.max(...sizes)).toBeLessThanOrEqual(1252);
});

test('a fetch that the server spoils by raising its packet size fails, and the next is whole', async () => {
  const client = await newClient();
  const file = await client.store(2_000_000);
  // Whether a rise does harm depends on where in a packet it finds the server, so there are many.
  let acks = 0;
  client.path.rule = ({ type, bytes, start }, toServer) => {
    if (!toServer || type !== PacketType.Ack || acks++ % 4 < 2) return true;
    const trailer = start + 21 + bytes[start + 17];
    for (const at of [trailer, trailer + 4]) bytes.writeUInt32BE(1252, at);
    return true;
  };
  const fetchUntilSpoilt = async () => {
    for (let tries = 0; tries < 50; tries++) await client.expectToRead(file);
  };
  await expect(fetchUntilSpoilt()).rejects.toMatchObject({ code: -8, remote: false });
  await client.expectToRead(file);
});

test.each(['fetch', 'store'])('a path that begins to drop large packets costs one %s', async (kind) => {
  const client = await newClient();
  const file = await client.store(200_000);
  await client.expectToRead(file);
  const transfer = () =>
    kind === 'fetch' ? client.expectToRead(file, FOREVER) : client.run(storeData(file.fid, {}, 0, [file.bytes]));
  client.path.rule = upTo(1272);
  await expect(transfer()).rejects.toMatchObject({ code: -8, remote: false });
  await transfer();
  await client.expectToRead(file);
});

test('after a NAT gives us a new port, the running call fails and the connection goes on', async () => {
  const client = await newClient();
  const file = await client.store(500_000);
  let cut = false;
  client.path.rule = ({ seq }) => !(cut ||= seq > 100);
  const running = client.expectToRead(file, FOREVER).catch((error) => error);
  await expect.poll(() => cut, PATIENTLY).toBe(true);
  await client.path.rebind();
  client.path.rule = () => true;
  expect(await running).toMatchObject({ code: -1, remote: false });
  await client.expectToRead(file);
});

test('a restart fails the call in mid-stream, and lets through the one made meanwhile', async () => {
  const sandbox = await privateSandbox();
  const client = await newClient({ sandbox });
  const file = await client.store(500_000);
  let cut = false;
  client.path.rule = ({ seq }) => !(cut ||= seq > 100);
  const running = client.run(storeData(file.fid, {}, 0, [file.bytes]), FOREVER).catch((error) => error);
  await expect.poll(() => cut, PATIENTLY).toBe(true);
  await sandbox.home.fileHosts[0].kill();
  client.path.rule = () => true;
  const meanwhile = client.run(getTime(), FOREVER);
  await sandbox.home.fileHosts[0].start();
  expect(await running).toMatchObject({ code: -1, remote: false });
  expect(await meanwhile).toBeGreaterThan(0);
});

test('a server that holds back repeated aborts is not taken for dead', async () => {
  const client = await newClient();
  const { fid } = await client.store(0);
  for (let n = 0; n < 42; n++) {
    const missing = fetchStatus({ ...fid, vnode: 1000 });
    await expect(client.run(missing, { deadMs: 2500 })).rejects.toMatchObject({ code: 102, remote: true });
  }
});

test('a wrong session key poisons the connection', async () => {
  const { endpoint, path, credential } = await newClient();
  const connection = endpoint.connect(path, FILE_SERVICE.id, { ...credential, sessionKey: randomBytes(8) });
  await expect(getTime().invoke((request) => connection.call(request))).rejects.toMatchObject({ code: 19270410 });
  expect(connection.failed).toBe(true);
});

test('a keep-alive is one packet', async () => {
  const seen = [];
  const { endpoint, path } = await newClient({
    rule: ({ epoch, type, flags }) => seen.push({ epoch, type, flags }) > 0,
  });
  endpoint.keepAlive(path);
  await expect.poll(() => seen, PATIENTLY).toEqual([{ epoch: 999, type: 13, flags: 4 }]);
});

test('rxdebug gets the version, and no connection or peer', async () => {
  const client = await newClient();
  await client.run(getTime());
  const rxdebug = (...words) => sharedSandbox().stock(['rxdebug', LOOPBACK, String(client.endpoint.port), ...words]);
  expect((await rxdebug('-version')).stdout).toContain('AFS version: afsd test\n');
  for (const words of [[], ['-allconnections', '-peers', '-rxstats']]) {
    const { status, stdout } = await rxdebug(...words);
    expect(status).toBe(0);
    expect(stdout).toContain('Done.');
    expect(stdout).not.toMatch(/Connection from|Peer at/);
  }
});
