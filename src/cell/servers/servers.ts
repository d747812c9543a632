import { EventEmitter } from 'node:events';
import type { Logger } from 'pino';
import { FILE_SERVICE, getTime, giveUpAllCallbacks } from '../../protocol/rxafs.js';
import type { Uuid } from '../../protocol/uuid.js';
import { VL_SERVICE } from '../../protocol/vl.js';
import type { Endpoint } from '../../rx/index.js';
import type { Cell } from '../cells.js';
import { nextMoment } from '../moment.js';
import { ANONYMOUS, type Identity } from '../tokens.js';
import type { UnfinishedCalls } from '../unfinished-calls.js';
import { defaultRank } from './ranks.js';
import { QUICK_CALL, Server, type ServerKind, type ServerOwner } from './server.js';

const KIND_NAMES = { file: 'File server', vl: 'Database server' };
/** Kerberos gives up at five minutes. */
const SKEW_WARNING_SECONDS = 60;
/** Far more than a client meets, however many cells it visits, unless one of them invents addresses. */
const SERVER_LIMIT = 16384;

/** Every server that we have met. Emits `callbacksLost` when one's promises can no longer be trusted. */
export class Servers extends EventEmitter<{ callbacksLost: [server: Server] }> implements ServerOwner {
  /** The pause between probes of a server that is down. */
  probeSeconds = 3;
  /** When `fs discon` cut us off, in milliseconds since 1970, or 0. Every server then counts as down. */
  offlineSince = 0;
  readonly #log: Logger;
  readonly #servers = new Map<string, Server>();
  readonly #ranks: Record<ServerKind, Map<string, number>> = { file: new Map(), vl: new Map() };
  /** By cell and UUID, so that no cell's database can say where another cell's server is. */
  readonly #registered = new Map<string, { uniquifier: number; servers: Server[] }>();

  constructor(
    readonly endpoint: Endpoint,
    readonly maxCalls: number,
    readonly unfinished: UnfinishedCalls,
    log: Logger,
  ) {
    super();
    this.#log = log;
  }

  get isOffline(): boolean {
    return this.offlineSince !== 0;
  }

  /** From now on no packet passes, or with 0 they do again. Either way no callback is left. */
  cutOff(since: number): void {
    this.offlineSince = since;
    this.endpoint.mute(this.isOffline);
    for (const server of this.list('file')) this.distrust(server);
  }

  list(kind?: ServerKind): Server[] {
    return [...this.#servers.values()].filter((server) => kind === undefined || server.kind === kind);
  }

  databaseServers(cell: Cell): Server[] {
    return cell.servers.flatMap(({ address, port }) => this.#obtain('vl', cell, address, port ?? VL_SERVICE.port));
  }

  fileServers(cell: Cell, addresses: readonly string[]): Server[] {
    return addresses.flatMap((address) => this.#obtain('file', cell, address, FILE_SERVICE.port));
  }

  /** The addresses that a file server registered, unless it has registered others since. */
  registered(cell: Cell, uuid: Uuid, uniquifier: number): Server[] | undefined {
    const known = this.#registered.get(`${cell.name} ${uuid}`);
    return known?.uniquifier === uniquifier ? known.servers : undefined;
  }

  register(cell: Cell, uuid: Uuid, uniquifier: number, servers: Server[]): Server[] {
    if (this.#registered.size < SERVER_LIMIT) this.#registered.set(`${cell.name} ${uuid}`, { uniquifier, servers });
    return servers;
  }

  /** Rank by address, for the servers that we have met and those given one ahead of time. */
  ranks(kind: ServerKind): ReadonlyMap<string, number> {
    return this.#ranks[kind];
  }

  setRank(kind: ServerKind, address: string, rank: number): void {
    this.#ranks[kind].set(address, rank);
  }

  rankOf(server: Server): number {
    return this.#ranks[server.kind].get(server.address)!;
  }

  /** A file server has forgotten its promises. If we cannot tell which server it is, none is trusted. */
  forgotUs(address: string, uuid?: Uuid): void {
    const all = this.list('file');
    const named = [...this.#registered].flatMap(([key, { servers }]) => (key.endsWith(` ${uuid}`) ? servers : []));
    const senders = all.filter((server) => server.address === address || named.includes(server));
    for (const server of senders.length > 0 ? senders : all) this.distrust(server);
  }

  distrust(server: Server): void {
    server.callbacksLost = nextMoment();
    this.emit('callbacksLost', server);
  }

  /** The file servers that could not use a token when they were last shown it, and why. */
  refusalsOf(identity: Identity): { address: string; reason: string }[] {
    return this.list('file').flatMap(({ address, health }) => {
      const mark = health.lastTroubleWith(identity);
      return mark ? [{ address, reason: mark.error.message }] : [];
    });
  }

  /** How many seconds a file server's clock is ahead of ours. */
  async clockSkew(server: Server): Promise<number> {
    const { value, sentAt } = await server.call(ANONYMOUS, getTime(), QUICK_CALL);
    return Math.round((value - (sentAt + Date.now()) / 2) / 1000);
  }

  /** Spares the file servers from waiting on a client that has gone. */
  async giveUpCallbacks(): Promise<void> {
    const contacted = this.list('file').filter((server) => server.health.lastAnswerAt !== 0);
    await Promise.allSettled(contacted.map((server) => server.call(ANONYMOUS, giveUpAllCallbacks(), QUICK_CALL)));
  }

  onFirstContact(server: Server): void {
    if (server.kind !== 'file') return;
    this.clockSkew(server).then(
      (seconds) => {
        if (Math.abs(seconds) < SKEW_WARNING_SECONDS) return;
        this.#log.warn(`Our clock and ${server.address}'s are ${Math.abs(seconds)} s apart. Logins fail at 300 s.`);
      },
      () => this.#log.debug(`${server.address} did not tell the time`),
    );
  }

  onHealthChange(server: Server): void {
    const name = `${KIND_NAMES[server.kind]} ${server.address} in ${server.cell.name}`;
    if (server.isDown) return this.#log.warn(`${name} is not answering.`);
    this.#log.info(`${name} is back.`);
    // Its breaks may have been lost along with its answers.
    if (server.kind === 'file') this.distrust(server);
  }

  #obtain(kind: ServerKind, cell: Cell, address: string, port: number): Server[] {
    const key = `${kind} ${address}:${port}`;
    let server = this.#servers.get(key);
    if (!server) {
      if (this.#servers.size >= SERVER_LIMIT) return [];
      server = new Server(this, kind, cell, address, port);
      this.#servers.set(key, server);
      if (!this.#ranks[kind].has(address)) this.setRank(kind, address, defaultRank(address));
    }
    return [server];
  }
}
