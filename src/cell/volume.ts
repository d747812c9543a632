import type { VolumeType } from '../protocol/vl.js';
import type { Cell } from './cells.js';
import type { Moment } from './moment.js';
import type { Server } from './servers/server.js';
import { ANONYMOUS, type Identity } from './tokens.js';

/** Where the location database says that a volume is. */
export interface Location {
  /** With `.readonly` or `.backup` where that applies. */
  readonly name: string;
  /** Each address of each site. */
  readonly servers: readonly Server[];
  /** `vos` is at work on the volume. */
  readonly locked: boolean;
  readonly hasFileRights: boolean;
}

export class Volume {
  /** The creation date that the file server last gave. A new one means that the volume was replaced. */
  created = 0;
  /** Callbacks asked for before this moment do not count. */
  broken: Moment = 0;
  /** Callbacks asked for before this time, in milliseconds since 1970, last only until then. */
  unsettledUntil = 0;
  /** The location should be looked up again before it is used. */
  locationIsStale = false;
  /** What `Volumes.find` was asked when it gave this volume. It does so again while the database is out of reach. */
  readonly queries = new Set<string>();

  readonly #locate: (volume: Volume) => Promise<void>;
  #locating: Promise<void> | undefined;

  constructor(
    readonly cell: Cell,
    readonly id: number,
    readonly type: VolumeType,
    public location: Location,
    locate: (volume: Volume) => Promise<void>,
  ) {
    this.#locate = locate;
  }

  /** Where the next call will go, or nothing if every site is down. */
  get preferredServer(): Server | undefined {
    return bestOf(this.location.servers, this, ANONYMOUS);
  }

  /** False while calls are waiting for a server or for the volume to come back. */
  get isAvailable(): boolean {
    return this.location.servers.some(({ health, isDown }) => !isDown && health.serves(this));
  }

  /** Asks the location database again. Rejects with ENODEV if the volume is gone. */
  relocate(): Promise<void> {
    this.#locating ??= this.#locate(this).finally(() => (this.#locating = undefined));
    return this.#locating;
  }
}

/** More than any rank. */
const TROUBLE_COST = 2 ** 16;

/** The live server with the lowest rank, among those in no trouble with this volume or identity if there are any. */
export function bestOf(servers: readonly Server[], volume: object, identity: Identity): Server | undefined {
  let best: Server | undefined;
  let lowest = Infinity;
  for (const server of servers) {
    const { health } = server;
    const cost = server.rank + (health.serves(volume) && !health.troubleWith(identity) ? 0 : TROUBLE_COST);
    if (!server.isDown && cost < lowest) [best, lowest] = [server, cost];
  }
  return best;
}
