import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { beforeEach, expect, onTestFinished, test } from 'vitest';
import { controlClient } from '../../src/control/client.js';
import { integer, list, optional, path as absolutePath, record } from '../../src/control/shape.js';
import { listen } from '../../src/control/socket.js';
import { ControlError, MAX_REPLY_BYTES, MAX_REQUEST_BYTES, readLine } from '../../src/control/wire.js';

let path;

beforeEach(() => {
  const folder = mkdtempSync(join(tmpdir(), 'afsd-control-'));
  path = join(folder, 'socket');
  return () => rmSync(folder, { recursive: true });
});

async function serve(shared = false) {
  const server = await listen(path, shared, async (peer, operation, request) => {
    if (operation === 'shutdown') throw new ControlError('EACCES', 'no');
    return { peer, request };
  });
  onTestFinished(() => server.close());
}

async function send(text) {
  const socket = connect(path);
  socket.write(text);
  return readLine(socket, MAX_REPLY_BYTES).finally(() => socket.destroy());
}

test('the caller is who the kernel says, whatever the request claims', async () => {
  await serve();
  expect(await controlClient(path)('describeCell', { uid: 77 })).toEqual({
    peer: { uid: process.getuid(), gid: process.getgid(), pid: process.pid },
    request: { uid: 77 },
  });
  await expect(controlClient(path)('shutdown')).rejects.toMatchObject({ code: 'EACCES', message: 'no' });
});

test.each([
  [false, 0o600],
  [true, 0o666],
])('with shared = %s the mode is %o', async (shared, mode) => {
  await serve(shared);
  expect(statSync(path).mode & 0o777).toBe(mode);
});

test.each([
  ['what is not JSON', 'secret\n', 'EPROTO'],
  ['null', 'null\n', 'EPROTO'],
  ['another version', '{"version":2,"operation":"stats"}\n', 'EPROTO'],
  ['an endless line', 'x'.repeat(MAX_REQUEST_BYTES + 1), 'E2BIG'],
])('refuses %s, and serves the next', async (_, text, code) => {
  await serve();
  expect((await send(text)).error).toEqual({ code, message: expect.not.stringContaining('secret') });
  expect(await controlClient(path)('stats')).toHaveProperty('peer');
});

test("takes over a dead daemon's socket, but not a live one's", async () => {
  const crash = `require('net').createServer().listen(process.argv[1], () => process.kill(process.pid, 'SIGKILL'))`;
  spawnSync(process.execPath, ['-e', crash, path]);
  expect(statSync(path).isSocket()).toBe(true);
  await expect(controlClient(path)('stats')).rejects.toThrow('afsd is not running');
  await serve();
  await expect(serve()).rejects.toThrow('another afsd is listening');
  expect(await controlClient(path)('stats')).toHaveProperty('peer');
});

test('leaves alone a file that is in its place', async () => {
  writeFileSync(path, 'mine');
  await expect(serve()).rejects.toThrow('is not a socket');
  expect(readFileSync(path, 'utf8')).toBe('mine');
});

test('a request either has its shape or is refused with EINVAL', () => {
  const shape = record({ path: absolutePath, sizes: optional(list(integer(0, 9), 1, 2)) });
  const near = fc.record({
    path: fc.oneof(fc.constantFrom('/a', 'a', '/\0', '/\u0100'), fc.jsonValue()),
    sizes: fc.oneof(fc.array(fc.integer({ min: -1, max: 10 }), { maxLength: 3 }), fc.jsonValue()),
  });
  const isGood = (value) =>
    /^\/[ -~]*$/.test(typeof value?.path === 'string' ? value.path : '') &&
    /^\[\d(,\d)?\]$/.test(JSON.stringify(value.sizes));
  fc.assert(
    fc.property(fc.oneof(near, fc.jsonValue()), (value) => {
      if (isGood(value)) expect(shape(value, 'the request')).toEqual(value);
      else expect(() => shape(value, 'the request')).toThrow(expect.objectContaining({ code: 'EINVAL' }));
    }),
    { seed: 1, numRuns: 1000 },
  );
});
