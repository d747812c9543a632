import { beforeAll, expect, test } from 'vitest';
import { sharedSandbox, startRelay, startWitness, waitFor, type Volume } from '../support/index.js';

const sandbox = sharedSandbox();
const server = sandbox.home.fileServers[0]!;
let volume: Volume;
beforeAll(async () => {
  volume = await sandbox.createVolume();
});

test('the relay carries and counts calls and callbacks', async () => {
  const relay = await startRelay();
  const witness = await startWitness({ cells: relay.cells });
  await sandbox.asAdmin(volume, 'echo one > changing');
  expect(await witness.sh(`cat ${witness.path(volume, 'changing')}`)).toBe('one\n');
  await relay.resetTraffic();

  await sandbox.asAdmin(volume, 'echo two >> changing');
  expect(await witness.sh(`cat ${witness.path(volume, 'changing')}`)).toBe('one\ntwo\n');
  expect((await relay.traffic(server)).calls).toMatchObject({ CallBack: 1, FetchData64: 1 });
  expect((await relay.traffic(sandbox.foreign.fileServers[0])).packets).toBe(0);
});

test('a stock client reads the right bytes through loss, duplication and reordering', async () => {
  const relay = await startRelay({ roundTripMs: 2, loss: 0.03, duplication: 0.05, reordering: 0.05 });
  const witness = await startWitness({ cells: relay.cells });
  const sum = await sandbox.asAdmin(volume, 'head -c 500000 /dev/urandom | tee random | sha256sum');
  expect(await witness.sh(`sha256sum < ${witness.path(volume, 'random')}`)).toBe(sum);
  expect((await relay.traffic()).dropped).toBeGreaterThan(0);
});

test.each([
  { fault: 'dropRepliesFrom', reachesServer: true },
  { fault: 'blackHoles', reachesServer: false },
])('under $fault a call waits until the network is mended', async ({ fault, reachesServer }) => {
  const relay = await startRelay();
  const witness = await startWitness({ cells: relay.cells });
  await witness.sh(`ls ${witness.path(volume)}`);
  await relay.set({ [fault]: [server] });

  const call = witness.sh(`mkdir ${witness.path(volume, fault)}`);
  await waitFor('resent packets', async () => (await relay.traffic()).dropped >= 3);
  expect((await sandbox.asAdmin(volume, 'ls')).includes(fault)).toBe(reachesServer);
  await relay.set({});
  await call;
});

test('once its port is forgotten, a client misses a callback', async () => {
  const relay = await startRelay();
  const witness = await startWitness({ cells: relay.cells });
  await sandbox.asAdmin(volume, 'echo old > missed');
  await witness.sh(`cat ${witness.path(volume, 'missed')}`);
  await relay.forgetPorts();
  await relay.resetTraffic();
  await sandbox.asAdmin(volume, 'echo new > missed');
  expect((await relay.traffic()).calls).not.toHaveProperty('CallBack');
});
