/** `fs doctor`: each thing that reading a path depends on, with what to do about those that are wrong. */
import { posix } from 'node:path';
import { fuseMounts } from '../../../config/socket-path.js';
import { toBytes } from '../../../control/local-path.js';
import type { Diagnosis, Obstacle, ServerHealth } from '../../../control/messages/reports.js';
import type { TokenReport } from '../../../control/messages/tokens.js';
import { at, call, codeOf, errorText, show } from '../daemon.js';

interface Finding {
  check: 'daemon' | 'mount' | 'cell' | 'servers' | 'offline' | 'clock' | 'token' | 'path';
  status: 'ok' | 'warning' | 'problem';
  detail: string;
  advice?: string;
}

type Verdict = Omit<Finding, 'check'>;

const SKEW_WARNING_SECONDS = 60;
const KERBEROS_SKEW_SECONDS = 300;
const EXPIRY_WARNING_SECONDS = 600;

const ok = (detail: string): Verdict => ({ status: 'ok', detail });
const warning = (detail: string, advice: string): Verdict => ({ status: 'warning', detail, advice });
const problem = (detail: string, advice: string): Verdict => ({ status: 'problem', detail, advice });

function checkMount(mountDir: string): Verdict {
  if (fuseMounts().map(toBytes).includes(mountDir)) return ok(`AFS is mounted on ${mountDir}`);
  return problem(
    `this process does not see AFS on ${mountDir}`,
    'In a container or another mount namespace, bind the mount into it. Otherwise restart afsd.',
  );
}

function checkServers(servers: ServerHealth[], what: string, ifAllDown: string): Verdict {
  const down = servers.filter(({ up }) => !up).map(({ address }) => address);
  if (down.length === 0) return ok(`${what} answer: ${servers.map(({ address }) => address).join(' ')}`);
  if (down.length === servers.length) return problem(`none of ${what} answers: ${down.join(' ')}`, ifAllDown);
  return warning(
    `some of ${what} do not answer: ${down.join(' ')}`,
    "The others serve. Tell the cell's administrators.",
  );
}

function checkCell({ cell, databaseServers }: Diagnosis): Verdict {
  const advice = `Check its addresses in CellServDB (fs newcell sets them at once), and that UDP port 7003 is let through.`;
  if (databaseServers.length === 0) return problem(`no database server is known for ${cell}`, advice);
  return checkServers(databaseServers, `the database servers of ${cell}`, advice);
}

function checkOffline({ since, isForced }: NonNullable<Diagnosis['offline']>): Verdict {
  const detail = `offline since ${new Date(since).toISOString()}: what can be read is as last seen, and nothing can be changed`;
  return warning(detail, isForced ? 'It was set so. To end it: fs discon online' : 'It ends when a server answers.');
}

function checkClock(skews: number[]): Verdict {
  const skew = Math.max(...skews.map(Math.abs));
  if (skew < SKEW_WARNING_SECONDS) return ok(`within ${skew + 1} s of the file servers'`);
  return (skew < KERBEROS_SKEW_SECONDS ? warning : problem)(
    `${skew} s away from a file server's; logins fail at ${KERBEROS_SKEW_SECONDS} s`,
    'Set the clock, for example with: timedatectl set-ntp true',
  );
}

function checkToken({ cell }: Diagnosis, token: TokenReport | undefined): Verdict {
  const login = `Log in: kinit && aklog ${cell}`;
  if (!token) return warning(`you have no token for ${cell}, so you are anonymous there`, login);
  const left = token.end - Date.now() / 1000;
  const end = new Date(token.end * 1000).toISOString();
  if (left <= 0) return warning(`your token for ${cell} expired at ${end}`, login);
  if (token.refusedBy?.length) {
    const refusals = token.refusedBy.map(({ address, reason }) => `${address} (${reason})`).join(', ');
    const advice = `Other servers are not affected. If a new login does not help, tell the cell's administrators. ${login}`;
    return warning(`your token for ${cell} is refused by ${refusals}`, advice);
  }
  if (left < EXPIRY_WARNING_SECONDS) return warning(`your token for ${cell} expires soon, at ${end}`, login);
  return ok(`you are AFS ID ${token.viceId} in ${cell} until ${end}`);
}

function explain({ path, code, message, needed, held }: Obstacle, { cell, authenticated }: Diagnosis): Verdict {
  if (needed !== undefined) {
    const grant = `ask someone with the 'a' right there to run: fs setacl ${path} YOUR_NAME ${needed}+`;
    return problem(
      `you lack the '${needed}' right on ${path} (you have ${held ? `'${held}'` : 'none'})`,
      authenticated ? `Check for negative rights with fs listacl, or ${grant}` : `Log in to ${cell}, or ${grant}`,
    );
  }
  const advice: Record<string, string> = {
    ENOENT: `Check the spelling: ls ${posix.dirname(path)}`,
    ENOTDIR: 'Check the spelling.',
    EACCES: `Give the file's owner read permission, which in AFS holds for everyone: chmod u+r ${path}`,
    ENODEV: `See what it names with: fs lsmount ${path}. Then fs checkvolumes looks volumes up afresh.`,
    ENETDOWN: 'It is not there to be read offline. When you are online again, fs pin keeps it for the next time.',
    ETIMEDOUT: 'See the servers above. afsd carries on unaided once one answers.',
  };
  return problem(`${path}: ${message}`, advice[code] ?? "afsd's log may say more.");
}

async function* examine(given: string | undefined): AsyncGenerator<Finding> {
  // First, so that the path picks the daemon.
  const located = await at(given ?? '.').catch((error: Error) => error);
  const daemon = await call('describeDaemon').catch((error: Error) => error);
  if (daemon instanceof Error) {
    yield { check: 'daemon', ...problem(daemon.message, 'afsd -check shows what it would start with.') };
    return;
  }
  const { pid, mountDir, thisCell } = daemon;
  yield { check: 'daemon', ...ok(`afsd is running as process ${pid}, with home cell ${thisCell}`) };
  yield { check: 'mount', ...checkMount(mountDir) };
  if (located instanceof Error && given !== undefined) {
    const detail = codeOf(located) === 'EINVAL' ? `${given} is not in AFS` : `${given}: ${errorText(located)}`;
    yield { check: 'path', ...problem(detail, `Paths in AFS are below ${mountDir}.`) };
    return;
  }

  const { path } = located instanceof Error ? { path: `${mountDir}/${thisCell}` } : located;
  const diagnosis = await call('diagnose', { path });
  const { cell, volume, fileServers, obstacle, offline } = diagnosis;
  if (!offline?.isForced) yield { check: 'cell', ...checkCell(diagnosis) };
  if (!offline?.isForced && fileServers.length > 0) {
    const advice = "Check your network, and that UDP port 7000 is let through. Then tell the cell's administrators.";
    yield { check: 'servers', ...checkServers(fileServers, `the file servers of volume ${volume}`, advice) };
  }
  if (offline) yield { check: 'offline', ...checkOffline(offline) };
  const skews = fileServers.flatMap(({ skewSeconds }) => skewSeconds ?? []);
  if (skews.length > 0) yield { check: 'clock', ...checkClock(skews) };
  const token = (await call('listTokens')).find((each) => each.cell === cell);
  yield { check: 'token', ...checkToken(diagnosis, token) };
  yield { check: 'path', ...(obstacle ? explain(obstacle, diagnosis) : ok(`you can read ${path}`)) };
}

export async function doctor({ path, json }: { path?: string; json: boolean }): Promise<number> {
  const checks: Finding[] = [];
  for await (const finding of examine(path)) checks.push(finding);
  const healthy = checks.every(({ status }) => status !== 'problem');
  show(json, { ok: healthy, checks }, () =>
    checks.flatMap(({ check, status, detail, advice }) => [
      `${status.padEnd(8)} ${check.padEnd(8)} ${detail}`,
      ...(advice ? [`${' '.repeat(17)} ${advice}`] : []),
    ]),
  );
  return healthy ? 0 : 1;
}
