/**
 * The one place that picks a server, retries, and turns aborts into errnos.
 *
 * A call goes to the live site with the best rank, then to the next. When no site will take it, it waits: for a
 * silent server until that has been down for the timeout, for an absent volume until that has been away as long, and
 * ten times longer if the server says that it is only busy. The wait counts from the start of the trouble, so once it
 * is over callers fail quickly, and each failure still probes, so recovery needs nobody's help.
 *
 * A call that would do harm if it ran twice is tried again only when it has certainly not run: it was never sent, the
 * server turned it away, or a look at the server shows no trace of it.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { Abort, AfsError, errorOfAbort, hasCode, isUbikError, rxkadReason } from '../protocol/errors.js';
import type { Rpc } from '../protocol/rpc.js';
import { RxCode, RxError } from '../rx/index.js';
import type { Urgency } from './call-gate.js';
import type { Cell, Cells } from './cells.js';
import { isBrokenOff, NotSentError, QUICK_DEAD_MS, type Reply, type Server } from './server.js';
import type { Servers } from './servers.js';
import { ANONYMOUS, type Identity, type Principal, type Tokens } from './tokens.js';
import { bestOf, type Volume } from './volume.js';

/** Why a site did not take a call. */
type Refusal = { kind: 'silent' } | { kind: 'busy' | 'absent'; code: number };

/** What a call is aimed at: a volume, or a cell's location database. */
interface Target {
  readonly name: string;
  readonly volume?: Volume;
  servers(): readonly Server[];
  identity(): Identity;
}

const LONE_SITE_DEAD_MS = 4000;
const BUSY_PATIENCE = 10;
const FIRST_PAUSE_MS = 20;
const LONGEST_PAUSE_MS = 1000;
const BUSY_CODES: number[] = [Abort.VBUSY, Abort.VRESTARTING, Abort.VNOSERVICE];
const ABSENT_CODES: number[] = [Abort.VMOVED, Abort.VNOVOL, Abort.VOFFLINE, Abort.VSALVAGE];
const LOST_CODES: number[] = [RxCode.CallDead, RxCode.CallTimeout, RxCode.MessageSize, RxCode.UserAbort];

export class Runner {
  readonly #cells: Cells;
  readonly #servers: Servers;
  readonly #tokens: Tokens;
  readonly #log: Logger;
  readonly #timeoutMs: number;
  #waitsEndAt = Infinity;

  constructor(cells: Cells, servers: Servers, tokens: Tokens, timeoutSeconds: number, log: Logger) {
    this.#cells = cells;
    this.#servers = servers;
    this.#tokens = tokens;
    this.#timeoutMs = timeoutSeconds * 1000;
    this.#log = log;
  }

  identityOf(principal: Principal, volume: Volume): Identity {
    return this.#tokens.identityOf(principal, volume.cell.name);
  }

  /** Runs a file server call with whatever token the principal holds when each try is sent. */
  onVolume<T>(volume: Volume, principal: Principal, rpc: Rpc<T>, urgency: Urgency = 'waiting'): Promise<Reply<T>> {
    // The old location is very likely still right, and a dead database must not hold up the call.
    if (volume.locationIsStale) volume.relocate().catch(() => undefined);
    const target: Target = {
      name: volume.location.name,
      volume,
      servers: () => volume.location.servers,
      identity: () => this.identityOf(principal, volume),
    };
    return this.#run(target, rpc, urgency);
  }

  async onDatabase<T>(cell: Cell, rpc: Rpc<T>): Promise<T> {
    await this.#cells.find(cell.name);
    if (cell.servers.length === 0) throw new AfsError('ENODEV', `no database server is known for ${cell.name}`);
    const target: Target = {
      name: cell.name,
      servers: () => this.#servers.databaseServers(cell),
      identity: () => ANONYMOUS,
    };
    return (await this.#run(target, rpc, 'waiting')).value;
  }

  /** After this long, no call waits for a server or a volume to come back. */
  stopWaitingIn(milliseconds: number): void {
    this.#waitsEndAt = Math.min(this.#waitsEndAt, Date.now() + milliseconds);
  }

  async #run<T>(target: Target, rpc: Rpc<T>, urgency: Urgency): Promise<Reply<T>> {
    let [silentSince, refusedSince] = [0, 0];
    for (let pause = FIRST_PAUSE_MS; ; pause = Math.min(pause * 2, LONGEST_PAUSE_MS)) {
      const outcome = await this.#tryEachSite(target, rpc, urgency);
      if ('value' in outcome) {
        if (target.volume) target.volume.unavailableSince = 0;
        return outcome;
      }
      // A restart is refusals, silence and refusals again, and neither kind may use up the time for the other.
      silentSince = outcome.kind === 'silent' ? silentSince || Date.now() : 0;
      const giveUpAt = await (outcome.kind === 'silent'
        ? this.#recoverFromSilence(target, silentSince)
        : this.#recoverFromRefusal(target, outcome.kind, (refusedSince ||= Date.now())));
      if (Date.now() >= Math.min(giveUpAt, this.#waitsEndAt)) {
        if (outcome.kind !== 'silent') throw errorOfAbort(outcome.code);
        throw new AfsError('ETIMEDOUT', `no server for ${target.name} is answering`);
      }
      await sleep(pause);
    }
  }

  /** Returns a reply, or the most hopeful of the sites' refusals. */
  async #tryEachSite<T>(target: Target, rpc: Rpc<T>, urgency: Urgency): Promise<Reply<T> | Refusal> {
    let untried = target.servers();
    let refusal: Refusal = untried.length > 0 ? { kind: 'silent' } : { kind: 'absent', code: Abort.VNOVOL };
    for (let server = bestOf(untried); server; server = bestOf(untried)) {
      const identity = target.identity();
      const quickDeadMs = untried.length > 1 ? QUICK_DEAD_MS : LONE_SITE_DEAD_MS;
      // A call that cannot be repeated stays on the wire for as long as we can wait: its reply may yet come.
      const patienceMs = rpc.repeatable ? 0 : Math.min(this.#timeoutMs, this.#waitsEndAt - Date.now());
      const deadMs = Math.max(quickDeadMs, patienceMs);
      try {
        const reply = await server.call(identity, rpc, { urgency, deadMs });
        this.#log.debug('%s on %s at %s', rpc.name, target.name, server.address);
        return reply;
      } catch (error) {
        const verdict = await this.#judge(error, server, identity, rpc);
        if (identity.retired) continue;
        if (verdict.kind !== 'silent' && refusal.kind !== 'busy') refusal = verdict;
        untried = untried.filter((other) => other !== server);
        // If more of them are dead, their silences then pass together rather than in turn.
        if (server.isDown && untried.length > 1) for (const other of untried) if (!other.isDown) void other.probe();
      }
    }
    return refusal;
  }

  /** Throws unless the call may be tried again. */
  async #judge(error: unknown, server: Server, identity: Identity, rpc: Rpc<unknown>): Promise<Refusal> {
    if (error instanceof NotSentError) return { kind: 'silent' };
    if (!(error instanceof RxError)) throw error;
    const { code } = error;
    this.#log.debug('%s at %s failed with code %d', rpc.name, server.address, code);
    const tokenFault = error.remote ? rxkadReason(code) : undefined;
    if (tokenFault !== undefined && identity.credential) {
      this.#tokens.refused(identity, tokenFault);
      return { kind: 'silent' };
    }
    if (code === Abort.VICETOKENDEAD) {
      server.reconnect();
      return { kind: 'absent', code };
    }
    if (server.kind === 'file' && BUSY_CODES.includes(code)) {
      server.gate.backOff();
      return { kind: 'busy', code };
    }
    if (server.kind === 'file' ? ABSENT_CODES.includes(code) : isUbikError(code)) return { kind: 'absent', code };
    if (!isBrokenOff(error)) throw errorOfAbort(code);

    const isLost = LOST_CODES.includes(code);
    if (rpc.repeatable && (isLost || server.kind === 'vl')) return { kind: 'silent' };
    const what = `${rpc.name} at ${server.address} broke off with code ${code}`;
    if (rpc.repeatable) throw new AfsError('EIO', what);
    if (isLost && !server.isDown && (await rpc.leftNoTrace?.().catch(() => false))) return { kind: 'silent' };
    throw new AfsError(isLost ? 'ETIMEDOUT' : 'EIO', `${what}, and may or may not have taken effect`);
  }

  /** Does what may help after no site answered. Returns the time at which to give up. */
  async #recoverFromSilence(target: Target, since: number): Promise<number> {
    target.volume?.relocate().catch(() => undefined);
    const isDue = (server: Server): boolean => server.isDown && Date.now() - server.lastSilenceAt > LONGEST_PAUSE_MS;
    await anyAnswers(target.servers().filter(isDue));
    const lastToFall = Math.max(...target.servers().map((server) => server.downSince || since));
    return Math.min(since, lastToFall) + this.#timeoutMs;
  }

  /** Likewise, after some site answered that it cannot take the call. */
  async #recoverFromRefusal(target: Target, kind: 'busy' | 'absent', since: number): Promise<number> {
    const { volume } = target;
    if (!volume) return since + this.#timeoutMs;
    const before = target.servers();
    volume.unavailableSince ||= since;
    await volume.relocate().catch((error: unknown) => {
      // `vos` takes a volume out of the database for a moment while it replaces it.
      if (hasCode(error, 'ENODEV') && kind !== 'busy' && !volume.location.locked) throw error;
    });
    if (target.servers().some((server) => !before.includes(server))) volume.unavailableSince = since;
    const isExpectedBack = kind === 'busy' || volume.location.locked;
    return volume.unavailableSince + this.#timeoutMs * (isExpectedBack ? BUSY_PATIENCE : 1);
  }
}

/** Probes the servers, and returns as soon as one answers or all have failed. */
async function anyAnswers(servers: readonly Server[]): Promise<void> {
  const probes = servers.map(async (server) => {
    if (!(await server.probe())) throw new NotSentError();
  });
  await Promise.any(probes).catch(() => undefined);
}
