import { pino } from 'pino';
import { vi } from 'vitest';
import { ticketForCell, tokenOf } from '../../src/cell/login.js';
import { openClient } from '../../src/daemon/client.js';
import { settingsFor } from '../../src/library/settings.js';
import { logInWithPassword } from '../../src/native/krb5.js';
import { sharedSandbox, type Volume } from '../support/index.js';
import { atScopeEnd } from '../support/scope.js';

/** Sends calls straight to the file server as admin or bob, past every cache and every check of ours. */
export async function startJudge(volume: Volume) {
  const { home, layout } = sharedSandbox();
  const client = await openClient(settingsFor(home.name, { servers: home.databaseServers }), pino({ enabled: false }));
  atScopeEnd(() => client.close());
  const { cells, volumes, tokens, cache } = client.vfs;

  vi.stubEnv('KRB5_CONFIG', layout.krb5Config);
  for (const user of ['admin', 'bob']) {
    const tickets = logInWithPassword({ principal: `${user}@${home.realm}`, password: layout.password, save: false });
    const { ticket } = ticketForCell(tickets, { name: home.name, servers: [] }, home.realm);
    tokens.set(user, tokenOf(home.name, ticket, 0));
  }
  vi.unstubAllEnvs();

  const found = await volumes.find(cells.home, volume.name);
  const as = (user) => async (rpc) => (await cache.runner.onVolume(found, user, rpc)).value;
  return { vfs: client.vfs, root: { volume: found.id, vnode: 1, unique: 1 }, asAdmin: as('admin'), asBob: as('bob') };
}
