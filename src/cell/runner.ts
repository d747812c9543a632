/**
 * The one place that picks a server, retries, and turns aborts into errnos.
 *
 * A call goes to the live site with the best rank, then to the next. When no site will take it, it waits: for a
 * silent server until that has been down for the timeout, for an absent volume until that has been away as long, and
 * ten times longer if the server says that it is only busy. The wait counts from the start of the trouble, so once it
 * is over callers fail quickly, and each failure still probes, so recovery needs nobody's help.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { Abort, AfsError, errorOfAbort, hasCode, isUbikError, rxkadReason } from '../protocol/errors.js';
import type { Rpc } from '../protocol/rpc.js';
import { RxCode, RxError } from '../rx/index.js';
import type { Urgency } from './call-gate.js';
import type { Cell, Cells } from './cells.js';
import { NotSentError, QUICK_DEAD_MS, type Reply, type Server } from './server.js';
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
const LOST_CODES: number[] = [RxCode.CallDead, RxCode.CallTimeout, RxCode.MessageSize];
/** The call broke off in the transport or the stubs, at a point that the code does not tell. */
const isTransportCode = (code: number): boolean => code < 0 && code !== Abort.UNKNOWN_OPCODE;

export class Runner {
  readonly #cells: Cells;
  readonly #servers: Servers;
  readonly #tokens: Tokens;
  readonly #log: Logger;
  readonly #timeoutMs: number;
  #stopped = false;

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

  /** From now on no call waits for a server or a volume to come back. */
  stop(): void {
    this.#stopped = true;
  }

  async #run<T>(target: Target, rpc: Rpc<T>, urgency: Urgency): Promise<Reply<T>> {
    let troubleSince = 0;
    for (let pause = FIRST_PAUSE_MS; ; pause = Math.min(pause * 2, LONGEST_PAUSE_MS)) {
      const outcome = await this.#tryEachSite(target, rpc, urgency);
      if ('value' in outcome) {
        if (target.volume) target.volume.unavailableSince = 0;
        return outcome;
      }
      troubleSince ||= Date.now();
      const giveUpAt = await this.#recover(target, outcome, troubleSince);
      if (Date.now() >= giveUpAt || this.#stopped) {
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
      // A call that cannot be repeated stays on the wire, where Rx's own resending is safe, for as long as we can wait.
      const deadMs = rpc.repeatable ? quickDeadMs : Math.max(quickDeadMs, this.#timeoutMs);
      try {
        const reply = await server.call(identity, rpc, { urgency, deadMs });
        this.#log.debug('%s on %s at %s', rpc.name, target.name, server.address);
        return reply;
      } catch (error) {
        const verdict = this.#judge(error, server, identity, rpc);
        if (identity.retired) continue;
        if (verdict.kind !== 'silent' && refusal.kind !== 'busy') refusal = verdict;
        untried = untried.filter((other) => other !== server);
      }
    }
    return refusal;
  }

  /** Throws unless the call may be tried again. */
  #judge(error: unknown, server: Server, identity: Identity, rpc: Rpc<unknown>): Refusal {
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
    if (error.remote && !isTransportCode(code)) throw errorOfAbort(code);

    const isLost = LOST_CODES.includes(code);
    if (rpc.repeatable && (isLost || server.kind === 'vl')) return { kind: 'silent' };
    const what = `${rpc.name} at ${server.address} broke off with code ${code}`;
    if (rpc.repeatable) throw new AfsError('EIO', what);
    throw new AfsError(isLost ? 'ETIMEDOUT' : 'EIO', `${what}, and may or may not have taken effect`);
  }

  /** Does what may help after every site refused. Returns the time at which to give up. */
  async #recover(target: Target, refusal: Refusal, troubleSince: number): Promise<number> {
    const { volume } = target;
    const before = target.servers();
    if (refusal.kind === 'silent') {
      volume?.relocate().catch(() => undefined);
      const stale = before.filter((server) => server.isDown && Date.now() - server.lastSilenceAt > LONGEST_PAUSE_MS);
      await anyAnswers(stale);
      const lastToFall = Math.max(...target.servers().map((server) => server.downSince || troubleSince));
      return Math.min(troubleSince, lastToFall) + this.#timeoutMs;
    }
    if (!volume) return troubleSince + this.#timeoutMs;

    volume.unavailableSince ||= troubleSince;
    await volume.relocate().catch((error: unknown) => {
      // `vos` takes a volume out of the database for a moment while it replaces it.
      if (hasCode(error, 'ENODEV') && refusal.kind !== 'busy' && !volume.location.locked) throw error;
    });
    if (target.servers().some((server) => !before.includes(server))) volume.unavailableSince = troubleSince;
    const isExpectedBack = refusal.kind === 'busy' || volume.location.locked;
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
