/** `aklog -renew`: a background process that replaces each token once half its life is over. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { tokenOf } from '../../cell/login.js';
import { findSocket } from '../../config/socket-path.js';
import { controlClient } from '../../control/client.js';
import type { TokenSummary } from '../../control/messages/tokens.js';
import type { Call } from '../../control/operations.js';
import { defaultCache } from '../../native/krb5.js';
import { processStatus } from '../../native/process-status.js';
import { setToken } from './install.js';

export interface Renewal {
  cell: string;
  /** The user's. Tickets of anyone else who takes over the credential cache are not used. */
  principal: string;
  service: string;
  viceId: number;
}

const TITLE = 'aklog -renew';
const POLL_SECONDS = 2;
/** After a try that gained nothing. A `kinit` may still come to the rescue. */
const MAX_RETRY_SECONDS = 60;
/** Longer than a KDC grants, so that no cached ticket will do. */
const WANTED_LIFE_SECONDS = 30 * 86_400;

const now = (): number => Math.floor(Date.now() / 1000);

/** Resolves to the pid. */
export async function startRenewer(renewals: Renewal[]): Promise<number | undefined> {
  const program = fileURLToPath(new URL('renewer.js', import.meta.url));
  const env = { ...process.env, AFSD_SOCKET: resolve(findSocket()) };
  const options = { cwd: '/', detached: true, env, stdio: 'ignore' } as const;
  const renewer = spawn(process.execPath, [program, JSON.stringify(renewals)], options);
  await once(renewer, 'spawn');
  renewer.unref();
  return renewer.pid;
}

/** Returns when the tokens are gone or nothing else is left in the PAG. Rejects when the daemon goes. */
export async function keepFresh(renewals: Renewal[]): Promise<void> {
  process.title = TITLE;
  const call = controlClient();
  const { keeperPid } = await call('describePag');
  const nextTry = new Map(renewals.map((renewal) => [renewal, 0]));
  // One look can miss a process that forks and exits, so it takes two.
  for (let looksAlone = 0; nextTry.size > 0 && looksAlone < 2; await sleep(POLL_SECONDS * 1000)) {
    if ((await call('describePag')).keeperPid !== keeperPid) return;
    looksAlone = keeperPid !== undefined && !hasOtherWork(keeperPid) ? looksAlone + 1 : 0;

    for (const [renewal, notBefore] of nextTry) {
      const token = await heldToken(call, renewal);
      if (!token) nextTry.delete(renewal);
      else if (now() >= Math.max(notBefore, (token.start + token.end) / 2)) {
        await refresh(call, renewal);
        const left = token.end - now();
        nextTry.set(renewal, now() + (left > 0 ? Math.min(MAX_RETRY_SECONDS, left / 2) : MAX_RETRY_SECONDS));
      }
    }
  }
}

async function heldToken(call: Call, { cell, viceId }: Renewal): Promise<TokenSummary | undefined> {
  return (await call('listTokens')).find((token) => token.cell === cell && token.viceId === viceId);
}

async function refresh(call: Call, renewal: Renewal): Promise<void> {
  const cache = defaultCache();
  if (unlessItFails(() => cache.principal()) !== renewal.principal) return;
  // A ticket-granting ticket that cannot be renewed may still outlast the token.
  unlessItFails(() => cache.renew());
  const ticket = unlessItFails(() => cache.ticket(renewal.service, now() + WANTED_LIFE_SECONDS));
  // The KDC may have taken a while, and an unlog meanwhile must hold.
  const token = await heldToken(call, renewal);
  if (ticket && token && ticket.end > token.end) await setToken(call, tokenOf(renewal.cell, ticket, renewal.viceId));
}

/** Nobody is there to read an error. If no later try works, the daemon logs the token's expiry. */
function unlessItFails<T>(step: () => T): T | undefined {
  try {
    return step();
  } catch {
    return undefined;
  }
}

/** Every process of a PAG descends from a child of its keeper. Renewers do not count, or it would never end. */
function hasOtherWork(keeperPid: number): boolean {
  return readdirSync('/proc').some((entry) => {
    const status = /^\d+$/.test(entry) ? processStatus(Number(entry)) : undefined;
    return status?.parent === keeperPid && status.name !== TITLE;
  });
}
