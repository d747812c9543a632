/** A call whose request or reply is lost on its way to or from a stock protection server. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { AdminSession } from '../../src/admin/session.js';
import { Database } from '../../src/admin/ubik.js';
import { newEntry, PR_SERVICE } from '../../src/protocol/admin/pr.js';
import { Packet, PacketType } from '../../src/rx/packets/packet.js';
import { spareAddress } from '../support/commands.js';
import { Afsd, sharedSandbox, uniqueName } from '../support/index.js';

const Opcode = {
  AddToGroup: 503,
  Delete: 506,
  RemoveFromGroup: 507,
  NewEntry: 509,
  ListMax: 510,
  ChangeEntry: 513,
  SetFields: 516,
};

/** Stands in for the server, and loses one half of the first call with that opcode. It counts those that get through. */
async function startLosing(half: 'request' | 'reply', opcode: number) {
  const address = spareAddress();
  const [front, back] = [createSocket('udp4'), createSocket('udp4')];
  onTestFinished(() => [front, back].forEach((socket) => socket.close()));
  await Promise.all([
    once(front.bind(PR_SERVICE.port, address), 'listening'),
    once(back.bind(0, address), 'listening'),
  ]);
  const delivered = new Set<string>();
  let lost: string | undefined;
  let client;
  const read = (bytes: Buffer) => {
    const packet = new Packet();
    packet.read(bytes, 0, bytes.length);
    const isFirst = packet.type === PacketType.Data && packet.seq === 1;
    return { call: `${packet.cid} ${packet.callNumber}`, isFirst, start: packet.start };
  };
  front.on('message', (bytes, from) => {
    client = from;
    const { call, isFirst, start } = read(bytes);
    const isWatched = isFirst && bytes.readUInt32BE(start) === opcode;
    if (isWatched) lost ??= call;
    if (call === lost && half === 'request') return;
    if (isWatched) delivered.add(call);
    back.send(bytes, PR_SERVICE.port, sharedSandbox().home.databaseServers[0]);
  });
  back.on('message', (bytes) => read(bytes).call === lost || front.send(bytes, client.port, client.address));
  const host = new Afsd({ cells: [{ name: 'home.test', databaseServers: [address] }] });
  return { host, delivered, wasLost: () => lost !== undefined };
}

/** Runs our pts as admin. The change must reach the server exactly once. */
async function ptsLosing(half: 'request' | 'reply', opcode: number, line: string) {
  const { host, delivered, wasLost } = await startLosing(half, opcode);
  await host.kinit('admin');
  const outcome = await host.run(['pts', ...line.split(' '), '-config', host.confDir]);
  expect({ line, wasLost: wasLost(), delivered: delivered.size }).toEqual({ line, wasLost: true, delivered: 1 });
  return outcome;
}

test.each(['request', 'reply'] as const)('each change is made once when its %s is lost', async (half) => {
  const { home } = sharedSandbox();
  const [made, deleted, joined, left, renamed, given, set] = Array.from({ length: 7 }, () => uniqueName('g'));
  await home.pts('creategroup', '-name', deleted, joined, left, renamed, given, set);
  await home.pts('adduser', '-user', 'admin', '-group', left);
  const outcomes = await Promise.all([
    ptsLosing(half, Opcode.NewEntry, `creategroup ${made}`),
    ptsLosing(half, Opcode.Delete, `delete ${deleted}`),
    ptsLosing(half, Opcode.AddToGroup, `adduser admin ${joined}`),
    ptsLosing(half, Opcode.RemoveFromGroup, `removeuser admin ${left}`),
    ptsLosing(half, Opcode.ChangeEntry, `rename ${renamed} ${renamed}2`),
    ptsLosing(half, Opcode.ChangeEntry, `chown ${given} ${set}`),
    ptsLosing(half, Opcode.SetFields, `setfields ${set} -access SOmar`),
  ]);
  for (const outcome of outcomes) expect(outcome).toMatchObject({ status: 0, stderr: '' });
  const examine = (name: string) => home.pts('examine', '-nameorid', name);
  expect(await examine(made)).toContain(`id: ${/-\d+/.exec(outcomes[0].stdout)[0]},`);
  await expect(examine(deleted)).rejects.toThrow(/doesn't exist/);
  expect(await examine(joined)).toContain('membership: 1');
  expect(await examine(left)).toContain('membership: 0');
  expect(await examine(`${renamed}2`)).toContain('membership: 0');
  expect(await examine(given)).toContain(`owner: ${set}`);
  expect(await examine(set)).toContain('flags: SOmar');
});

test("somebody else's entry does not pass for the one whose request was lost", async () => {
  const outcome = await ptsLosing('request', Opcode.NewEntry, 'createuser bob');
  expect(outcome).toMatchObject({ status: 1, stderr: expect.stringContaining('already exists') });
});

test('a read whose reply is lost is made again', async () => {
  const { host, delivered } = await startLosing('reply', Opcode.ListMax);
  expect(await host.output(['pts', 'listmax', '-noauth', '-config', host.confDir])).toMatch(/^Max user id is \d+/);
  expect(delivered.size).toBe(2);
});

test('a change that cannot be checked is not sent again', async () => {
  const { host, delivered } = await startLosing('reply', Opcode.NewEntry);
  const session = await AdminSession.open({ config: host.confDir, cell: 'home.test', noauth: true });
  onTestFinished(() => session.close());
  const change = new Database(session, PR_SERVICE).change(newEntry(uniqueName('u'), 'user'));
  await expect(change).rejects.toThrow('server or network not responding (the change may have been made)');
  expect(delivered.size).toBe(1);
});
