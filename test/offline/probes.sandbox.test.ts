/** In process, since a test through a mount would have to wait for minutes to see how often a server is probed. */
import { pino } from 'pino';
import { expect, onTestFinished, test } from 'vitest';
import { openClient } from '../../src/daemon/client.js';
import { probePause } from '../../src/daemon/maintenance.js';
import { settingsFor } from '../../src/library/settings.js';
import { scopedWorkspace, sharedSandbox, waitFor } from '../support/index.js';

test('the server of a pin that is held up is still probed each minute', async () => {
  const sandbox = sharedSandbox();
  const volume = await sandbox.createVolume();
  await sandbox.asAdmin(volume, 'echo small > small');
  const settings = settingsFor(volume.cell, { servers: sandbox.home.databaseServers });
  const cache = { ...settings.cache, kind: 'disk', dir: scopedWorkspace().dir };
  const { offline, close } = await openClient({ ...settings, cache }, pino({ enabled: false }), { ports: [0] });
  onTestFinished(close);
  const pin = await offline.pins.pin({ uid: 9, principal: 'uid:9' }, `/afs/.:mount/${volume.cell}:${volume.name}`);
  await sandbox.asAdmin(volume, 'truncate -s 1G large');
  await waitFor('the pin to lack room', () => pin.problem?.code === 'ENOSPC');

  const server = pin.route.home.preferredServer;
  server.isReliedOn = false;
  pin.tick();
  expect(probePause(server, 0)).toBe(60_000);
});
