/** In process, since no network can be made to hold back one call and let the next pass. */
import { pino } from 'pino';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Server } from '../../src/cell/servers/server.js';
import { openClient } from '../../src/daemon/client.js';
import { settingsFor } from '../../src/library/settings.js';
import { sharedSandbox, soon } from '../support/index.js';

const anyone = { uid: 9, gid: 9, principal: 'uid:9' };

test('a fetch that overtakes the giving back leaves no false callback, and what is in use keeps its own', async () => {
  const sandbox = sharedSandbox();
  const volume = await sandbox.createVolume();
  await sandbox.asAdmin(volume, 'mkdir a b c; touch a/open b/raced c/{1..100}');
  const settings = settingsFor(volume.cell, { servers: sandbox.home.databaseServers });
  const client = await openClient({ ...settings, cache: { ...settings.cache, stat: 10 } }, pino({ enabled: false }));
  onTestFinished(() => client.close());
  const { namespace, files, cache, root } = client.vfs;
  async function find(...names) {
    let node = root;
    for (const name of ['.:mount', `${volume.cell}:${volume.name}`, ...names])
      node = await namespace.lookup(anyone, node, name);
    return node;
  }

  let release;
  const { call } = Server.prototype;
  const spy = vi.spyOn(Server.prototype, 'call').mockImplementation(async function (identity, rpc, limits) {
    if (rpc.name === 'GiveUpCallBacks' && !release) await new Promise((resolve) => (release = resolve));
    return call.call(this, identity, rpc, limits);
  });
  onTestFinished(() => spy.mockRestore());
  const { vnode: open } = await files.open(anyone, await find('a', 'open'), 0);
  const { vnode: raced } = await find('b', 'raced');
  for (let name = 1; name <= 100; name++) await find('c', String(name));
  await soon('the first batch', () => release);
  expect([open, open.directory, raced].map((vnode) => cache.status.isFresh(vnode))).toEqual([true, true, false]);

  await cache.status.validate(raced, anyone.principal);
  release();
  await soon('its end', () => cache.counters.callbacksGivenBack > 0);
  await sandbox.asAdmin(volume, 'echo new > b/raced');
  expect(await cache.status.validate(raced, anyone.principal)).toMatchObject({ length: 4 });
});
