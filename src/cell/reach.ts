/**
 * The one place that says whether a volume, or a cell's location database, is out of reach: every address that could
 * serve it has fallen silent, or `fs discon` has cut us off. A server that answers is never out of reach, whatever it
 * says. `vfs/last-seen.ts` decides what is served meanwhile.
 *
 * Most callers wait for a silent server, as `health.ts` lays down. One who may be served as last seen does not: after
 * the call that finds the silence, each of theirs fails at once, and probes alone find the server again.
 */
import { EventEmitter } from 'node:events';
import type { Logger } from 'pino';
import { AfsError } from '../protocol/errors.js';
import type { Cell } from './cells.js';
import { QUICK_DEAD_MS, type Server } from './servers/server.js';
import type { Servers } from './servers/servers.js';
import { endsWithin } from './time-limit.js';
import type { Principal } from './tokens.js';
import { Volume } from './volume.js';

/** A cell stands for its location database. */
export type Subject = Volume | Cell;

/** One probe that goes unanswered may be a hiccup. Some server must have been silent for as long as two take. */
const LEAST_SILENCE_MS = 1.75 * QUICK_DEAD_MS;
/** A silence that is older is put to the test before it counts. The machine may have slept, or probed seldom. */
const SILENCE_HOLDS_MS = 20_000;
/** A volume may have left the server that has died. */
const RELOCATION_WAIT_MS = 500;
const RELOCATION_PAUSE_MS = 15_000;
/** Probes for a volume that nobody has wanted for this long are left to the maintenance daemon. */
const WANTED_MS = 600_000;

interface Outage {
  wantedAt: number;
  relocatedAt: number;
}

const isLongSilent = ({ isDown, health }: Server): boolean =>
  isDown && Date.now() - health.lastSilenceAt > SILENCE_HOLDS_MS;

const nameOf = (subject: Subject): string =>
  subject instanceof Volume
    ? `volume ${subject.location.name} in ${subject.cell.name}`
    : `the location database of ${subject.name}`;

/** Emits `back` at the end of an outage that somebody has met. */
export class Reach extends EventEmitter<{ back: [subject: Subject] }> {
  /** Set by the file system: whether the principal may be served as last seen or, with none given, whether anybody may. */
  hasFallback: (principal?: Principal) => boolean = () => false;
  readonly #servers: Servers;
  readonly #log: Logger;
  readonly #outages = new Map<Subject, Outage>();

  constructor(servers: Servers, log: Logger) {
    super();
    this.#servers = servers;
    this.#log = log;
  }

  /** Whether the principal's calls give up as soon as their subject is out of reach. */
  isHasty(principal?: Principal): boolean {
    return this.#servers.isOffline || this.hasFallback(principal);
  }

  /** Since when it has been out of reach, in milliseconds since 1970, or 0 if it is not. */
  outSince(subject: Subject): number {
    const { offlineSince } = this.#servers;
    let since = 0;
    for (const { health } of this.#serversOf(subject)) {
      if (health.downSince === 0) return offlineSince;
      since = Math.max(since, health.downSince);
    }
    const isProof = ({ health }: Server): boolean => health.silentMs >= LEAST_SILENCE_MS;
    return (since && this.#servers.list().some(isProof) ? since : 0) || offlineSince;
  }

  /** As `outSince`, for one who wants the subject. The outage is then logged and reported, and its end is watched for. */
  isOut(subject: Subject): boolean {
    const since = this.outSince(subject);
    if (since === 0) return false;
    const outage = this.#outages.get(subject);
    if (outage) {
      outage.wantedAt = Date.now();
    } else {
      this.#outages.set(subject, { wantedAt: Date.now(), relocatedAt: Date.now() });
      const time = new Date(since).toISOString();
      this.#log.warn(`Offline: ${nameOf(subject)} is out of reach since ${time}. What is served of it may be stale.`);
    }
    return true;
  }

  /** As `isOut`, after asking each of its servers. */
  async provesOut(subject: Subject): Promise<boolean> {
    const servers = this.#serversOf(subject);
    await this.probe(servers);
    if (servers.every(({ isDown }) => isDown) && !this.outSince(subject)) await this.probe(servers);
    return this.isOut(subject);
  }

  /** Whether it is out of reach only by a silence that is too old to go by. */
  isSilenceOld(subject: Subject): boolean {
    return !this.#servers.isOffline && this.outSince(subject) !== 0 && this.#serversOf(subject).every(isLongSilent);
  }

  /** Puts an old silence to the test, and all others with it, so that a path costs one wait. */
  testSilence(subject: Subject): Promise<void> {
    void this.probe(this.#servers.list().filter(isLongSilent));
    return this.probe(this.#serversOf(subject));
  }

  /** For a hasty call that no site has taken. `isNews` if it was that call which met the silence. */
  async failIfOut(subject: Subject, isNews: boolean): Promise<void> {
    const servers = this.#serversOf(subject);
    if (servers.some(({ isDown }) => !isDown)) return;
    const mayHaveMoved = isNews && subject instanceof Volume;
    await Promise.all([
      this.isSilenceOld(subject) ? this.testSilence(subject) : !this.outSince(subject) && this.probe(servers),
      mayHaveMoved &&
        endsWithin(
          RELOCATION_WAIT_MS,
          subject.relocate().catch(() => undefined),
        ),
    ]);
    if (this.isOut(subject)) throw this.refusal(subject);
  }

  refusal(subject: Subject): AfsError {
    const why = this.#servers.isOffline ? "'fs discon' has set afsd offline" : 'no server answers';
    return new AfsError('ENETDOWN', `${nameOf(subject)} is out of reach: ${why}`);
  }

  /** A server has fallen silent. If the whole network has gone, a path should cost one wait, and not one a volume. */
  lookAround(): void {
    const isInDoubt = ({ isDown, health }: Server): boolean =>
      !isDown && Date.now() - health.lastAnswerAt > QUICK_DEAD_MS;
    void this.probe(this.#servers.list().filter(isInDoubt));
  }

  /** Returns when one of them has answered, or all have failed to. */
  async probe(servers: readonly Server[]): Promise<void> {
    const probes = servers.map(async (server) => {
      if (!(await server.probe())) throw new Error(`${server.address} is silent`);
    });
    await Promise.any(probes).catch(() => undefined);
  }

  /** The volumes whose outage somebody has met. */
  volumesOut(): Volume[] {
    return [...this.#outages.keys()].filter((subject) => subject instanceof Volume).filter((one) => this.outSince(one));
  }

  /** Must be called every second or so. */
  sweep(): void {
    for (const [subject, outage] of this.#outages) {
      if (this.outSince(subject) === 0) {
        this.#outages.delete(subject);
        this.#log.info(`Online: ${nameOf(subject)} is within reach again.`);
        this.emit('back', subject);
      } else if (Date.now() - outage.wantedAt < WANTED_MS) {
        this.#seek(subject, outage);
      }
    }
  }

  #seek(subject: Subject, outage: Outage): void {
    for (const server of this.#serversOf(subject)) server.lastUsedAt = Date.now();
    if (!(subject instanceof Volume) || Date.now() - outage.relocatedAt < RELOCATION_PAUSE_MS) return;
    outage.relocatedAt = Date.now();
    subject.relocate().catch(() => undefined);
  }

  #serversOf(subject: Subject): readonly Server[] {
    return subject instanceof Volume ? subject.location.servers : this.#servers.databaseServers(subject);
  }
}
