/**
 * The one place that picks a server, retries, and turns aborts into errnos. `verdict.ts` says what a failure means, and
 * `health.ts` remembers it and says how long to wait.
 *
 * A call that would do harm if it ran twice is tried again only when it has certainly not run: it was never sent, the
 * server turned it away, or a look at the server shows no trace of it.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { Abort, AfsError, errorOfAbort, hasCode } from '../protocol/errors.js';
import type { Rpc } from '../protocol/rpc.js';
import { RxError } from '../rx/index.js';
import type { Cell, Cells } from './cells.js';
import { Reach, type Subject } from './reach.js';
import type { Urgency } from './servers/call-gate.js';
import {
  IDLE_MS,
  LONE_SITE_IDLE_MS,
  waitOf,
  type Mark,
  type Matter,
  type Trouble,
  type TroubleKind,
} from './servers/health.js';
import { QUICK_DEAD_MS, type CallLimits, type Reply, type Server } from './servers/server.js';
import type { Servers } from './servers/servers.js';
import { endsWithin } from './time-limit.js';
import { ANONYMOUS, type Identity, type Principal, type Tokens } from './tokens.js';
import { isAboutSite, silenceOf, slownessOf, verdictOn } from './verdict.js';
import { bestOf, type Volume } from './volume.js';

/** What a call is aimed at: a volume, or a cell's location database. */
interface Target {
  readonly name: string;
  readonly volume: Volume | undefined;
  /** What a site's health is kept under. */
  readonly key: Subject;
  /** Nobody in particular asks a database. */
  readonly principal: Principal | undefined;
  servers(): readonly Server[];
  identity(): Identity;
}

const LONE_SITE_DEAD_MS = 4000;
const FIRST_PAUSE_MS = 20;
const USUAL_PAUSE_MS = 1000;
/** A volume that has been busy for long is asked about less often: after a tenth of that time, up to this. */
const LONGEST_PAUSE_MS = 5000;
/** A database that is silent too must not stretch the wait for a volume. */
const RELOCATION_WAIT_MS = 2000;
/** A volume is busy for a moment in every release, which is not worth a line. */
const LOGGED_AFTER_MS: Partial<Record<TroubleKind, number>> = { busy: 5000, lost: 5000 };

export class Runner {
  readonly reach: Reach;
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
    this.reach = new Reach(servers, log);
  }

  /** Who the principal is on a volume: anonymous, if every site that could serve it refuses their token. */
  identityOf(principal: Principal, volume: Volume): Identity {
    const identity = this.#tokens.identityOf(principal, volume.cell.name);
    if (!identity.wasRefused) return identity;
    const { servers } = volume.location;
    const serving = servers.filter(({ health }) => health.maySoonServe(volume));
    return (serving.length > 0 ? serving : servers).every((server) => refuses(server, identity)) ? ANONYMOUS : identity;
  }

  /** Runs a file server call with whatever token the principal holds when each try is sent. */
  onVolume<T>(volume: Volume, principal: Principal, rpc: Rpc<T>, urgency: Urgency = 'waiting'): Promise<Reply<T>> {
    // The old location is very likely still right, and a dead database must not hold up the call.
    if (volume.locationIsStale) {
      for (const { health } of volume.location.servers) health.pardonVolume(volume);
      volume.relocate().catch(() => undefined);
    }
    const target: Target = {
      name: volume.location.name,
      volume,
      key: volume,
      principal,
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
      volume: undefined,
      key: cell,
      principal: undefined,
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
    /** When this call first met each kind. Sites that keep changing their trouble must not keep it waiting for ever. */
    let firstMet: Map<TroubleKind, number> | undefined;
    let wasExtended = false;
    for (let pause = FIRST_PAUSE_MS; ; pause = Math.min(pause * 2, USUAL_PAUSE_MS)) {
      const live = target.servers().filter(({ isDown }) => !isDown);
      const outcome = await this.#tryEachSite(target, rpc, urgency);
      if (!Array.isArray(outcome)) return outcome;
      if (this.reach.isHasty(target.principal)) await this.reach.failIfOut(target.key, live.length > 0);

      const met = (firstMet ??= new Map<TroubleKind, number>());
      // A restart is refusals, silence and refusals again, and a silence after those is a new one.
      if (!outcome.some(({ kind }) => kind === 'silent' || kind === 'lost')) met.delete('silent');
      const ends = outcome.map(({ kind, since }) => {
        if (!met.has(kind)) met.set(kind, Date.now());
        return Math.min(since, met.get(kind)!) + waitOf(kind, this.#timeoutMs);
      });
      const isMended = await this.#recover(target, outcome, live);
      const left = Math.min(Math.max(...ends), this.#waitsEndAt) - Date.now();
      if (left <= 0) {
        // A site that has just turned up gets a try however late it is, but only one: it may answer nothing but probes.
        const mayTryAgain = isMended && !wasExtended && Date.now() < this.#waitsEndAt;
        if (!mayTryAgain) throw (outcome.find(({ kind }) => kind !== 'silent') ?? outcome[0]!).error;
        wasExtended = true;
      }
      if (isMended) continue;
      const busyMs = Date.now() - (met.get('busy') ?? Infinity);
      await sleep(Math.min(Math.max(pause, busyMs / 10), LONGEST_PAUSE_MS, left));
    }
  }

  /** Returns a reply, or what is wrong at each site. */
  async #tryEachSite<T>(target: Target, rpc: Rpc<T>, urgency: Urgency): Promise<Reply<T> | Mark[]> {
    const marks: Mark[] = [];
    let untried = target.servers();
    let identity = target.identity();
    for (let server; (server = bestOf(untried, target.key, identity));) {
      const matter = { volume: target.key, identity };
      try {
        if (refuses(server, identity)) {
          marks.push(server.health.troubleWith(identity)!);
        } else {
          const reply = await server.call(identity, rpc, this.#limits(target, matter, server, rpc, urgency, untried));
          const code = rpc.codesIn?.(reply.value).find(isAboutSite);
          if (code !== undefined) throw new RxError(code, true);
          server.health.noteServed(matter);
          this.#log.debug('%s on %s at %s', rpc.name, target.name, server.address);
          return reply;
        }
      } catch (error) {
        marks.push(await this.#judge(error, target, matter, server, rpc));
      }
      const next = target.identity();
      // A token that has gone, or that no site takes, makes this another call.
      untried = next === identity ? untried.filter((other) => other !== server) : target.servers();
      if (next !== identity) marks.length = 0;
      identity = next;
      // If more of them are dead, their silences then pass together rather than in turn.
      if (server.isDown && untried.length > 1) for (const other of untried) if (!other.isDown) void other.probe();
      if (server.isDown && this.reach.isHasty(target.principal)) this.reach.lookAround();
    }
    for (const { health } of untried) marks.push(health.note(silenceOf(target.name), { volume: target.key, identity }));
    const nowhere = {
      kind: 'absent',
      error: errorOfAbort(Abort.VNOVOL),
      since: Infinity,
      seenAt: 0,
      isLogged: true,
    } as const;
    return marks.length > 0 ? marks : [nowhere];
  }

  #limits(
    target: Target,
    matter: Matter,
    server: Server,
    rpc: Rpc<unknown>,
    urgency: Urgency,
    untried: readonly Server[],
  ): CallLimits {
    const isLast = untried.length === 1;
    const isHasty = this.reach.isHasty(target.principal);
    // A call that cannot be repeated stays on the wire for as long as we can wait: its reply may yet come.
    const patienceMs = rpc.repeatable || isHasty ? 0 : Math.min(this.#timeoutMs, this.#waitsEndAt - Date.now());
    // A hasty caller has had their wait if other sites have failed them.
    const isLone = isHasty ? target.servers().length === 1 : isLast;
    return {
      urgency,
      deadMs: Math.max(isLone ? LONE_SITE_DEAD_MS : QUICK_DEAD_MS, patienceMs),
      // All the addresses of a read/write volume are one server's.
      idleMs: target.volume && (isLast || target.volume.type !== 'ro') ? LONE_SITE_IDLE_MS : IDLE_MS,
      onSlow: () => void this.#note(slownessOf(rpc), target, matter, server),
    };
  }

  /** Records what the failure says of the site. Throws unless the call may be tried again. */
  async #judge(error: unknown, target: Target, matter: Matter, server: Server, rpc: Rpc<unknown>): Promise<Mark> {
    const { identity } = matter;
    if (error instanceof RxError) this.#log.debug('%s at %s failed with code %d', rpc.name, server.address, error.code);
    const verdict = verdictOn(error, { server, identity, rpc, name: target.name });
    if (!verdict) {
      server.health.noteServed(matter);
      throw error instanceof RxError ? errorOfAbort(error.code) : error;
    }
    const { kind } = verdict;
    const mark = this.#note(verdict, target, matter, server);
    if (kind === 'refused') identity.wasRefused = true;
    if (kind === 'busy') server.gate.backOff();
    if (error instanceof RxError && error.code === Abort.VICETOKENDEAD) server.reconnect();
    // Another replica may serve the call, and then nothing else would make us look.
    if (kind === 'absent' && mark.since === mark.seenAt) target.volume?.relocate().catch(() => undefined);

    if (kind === 'slow' && target.volume && target.volume.type !== 'ro') throw outcomeUnknown(verdict, rpc);
    if (rpc.repeatable || !verdict.mayHaveRun) return mark;
    const canLook = kind !== 'faulty' && !server.isDown;
    if (canLook && (await rpc.leftNoTrace?.().catch(() => false))) return mark;
    throw outcomeUnknown(verdict, rpc);
  }

  #note(trouble: Trouble, { name }: Target, matter: Matter, { health, address }: Server): Mark {
    const mark = health.note(trouble, matter);
    const { kind, error, since, seenAt } = mark;
    if (mark.isLogged || seenAt - since < (LOGGED_AFTER_MS[kind] ?? 0)) return mark;
    mark.isLogged = true;
    const about = `${address} cannot use the token of ${this.#tokens.holderOf(matter.identity)}: ${error.message}.`;
    if (kind === 'refused') this.#log.warn(`${about} Where no other server has a volume, access is anonymous.`);
    else if (kind === 'stalled') this.#log.warn(about);
    else if (kind === 'busy' || kind === 'slow') this.#log.warn(`Waiting for ${name} at ${address}: ${error.message}.`);
    else this.#log.warn(`${address} is not serving ${name}: ${error.message}.`);
    return mark;
  }

  /** Does what may help after no site took a call. Returns whether there is now a live site that was not tried. */
  async #recover(target: Target, marks: readonly Mark[], tried: readonly Server[]): Promise<boolean> {
    const { volume } = target;
    const has = (kind: TroubleKind): boolean => marks.some((mark) => mark.kind === kind);
    if (volume && (has('absent') || has('busy'))) {
      const relocation = volume.relocate().catch((error: unknown) => {
        // `vos` takes a volume out of the database for a moment while it replaces it.
        if (hasCode(error, 'ENODEV') && !has('busy') && !volume.location.locked) throw error;
      });
      await endsWithin(RELOCATION_WAIT_MS, relocation);
    } else if (has('silent')) {
      volume?.relocate().catch(() => undefined);
    }
    const isDue = ({ isDown, health }: Server): boolean => isDown && Date.now() - health.lastSilenceAt > USUAL_PAUSE_MS;
    const probes = this.reach.probe(target.servers().filter(isDue));
    // Otherwise a dead replica would slow the wait for one that is only busy.
    if (marks.every(({ kind }) => kind === 'silent')) await probes;
    return target.servers().some((server) => !server.isDown && !tried.includes(server));
  }
}

const refuses = ({ health }: Server, identity: Identity): boolean => health.troubleWith(identity)?.kind === 'refused';

function outcomeUnknown({ error }: Trouble, rpc: Rpc<unknown>): AfsError {
  return rpc.repeatable
    ? error
    : new AfsError(error.code, `${error.message}; ${rpc.name} may or may not have taken effect`);
}
