import { beforeAll, expect, test } from 'vitest';
import { privateSandbox, sharedSandbox, uniqueName } from '../support/index.js';

let sandbox: Awaited<ReturnType<typeof privateSandbox>>;
beforeAll(async () => {
  sandbox = await privateSandbox({ databaseServers: 2 });
});

test('two sandboxes run at once, each registering only its own loopback addresses', async () => {
  for (const { home } of [sandbox, sharedSandbox()]) {
    const registered = (await home.vos('listaddrs', '-noresolve')).trim().split('\n');
    expect(registered.sort()).toEqual(home.fileServers);
  }
  expect(sandbox.home.fileServers).not.toEqual(sharedSandbox().home.fileServers);
});

test('a file server brings its volumes back after a restart and after a crash', async () => {
  const host = sandbox.home.fileHosts[0]!;
  await host.restart();
  expect(await sandbox.home.vos('examine', 'user.alice')).toContain('On-line');
  await host.kill();
  await host.start();
  expect(await sandbox.home.vos('examine', 'user.alice')).toContain('On-line');
});

test('the second database server knows a new volume while the first is down', async () => {
  const [first] = sandbox.home.databaseHosts;
  const name = uniqueName('test.');
  await sandbox.home.createVolume(name);
  await first.kill();
  const { stdout } = await sandbox.stock(['vos', 'listvldb', '-name', name, '-noauth', '-noresolve']);
  await first.start();
  expect(stdout).toContain(`server ${sandbox.home.fileServers[0]} partition /vicepa RW Site`);
});

test('users and groups can be added', async () => {
  const { home } = sharedSandbox();
  const [user, group] = [uniqueName('user'), uniqueName('group')];
  await home.addUser(user);
  await home.addGroup(group, [user]);
  expect(await home.pts('membership', group)).toContain(user);
});
