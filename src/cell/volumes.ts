import { EventEmitter } from 'node:events';
import { LRUCache } from 'lru-cache';
import { AfsError, hasCode } from '../protocol/errors.js';
import {
  getAddresses,
  getEntryByName,
  SUFFIXES,
  VOLUME_TYPES,
  type ServerName,
  type VldbEntry,
  type VolumeType,
} from '../protocol/vl.js';
import type { Cell, Cells } from './cells.js';
import type { Runner } from './runner.js';
import type { Server } from './servers/server.js';
import type { Servers } from './servers/servers.js';
import { Volume, type Location } from './volume.js';
import { WeakValues } from './weak-values.js';

const VOLUME_NAME = /^[A-Za-z0-9._-]{1,64}$/;

/** All that is needed to use a volume without asking its cell's database. */
export interface VolumeDescription extends Pick<Volume, 'id' | 'type' | 'created'>, Omit<Location, 'servers'> {
  cell: string;
  addresses: string[];
}

interface Events {
  /** Names may now lead to other volumes than they did. */
  refreshed: [];
  /** The volume has left a server, which will send no more breaks for it. */
  moved: [volume: Volume];
}

/** Volumes by name and by id, and where they are. */
export class Volumes extends EventEmitter<Events> {
  readonly #cells: Cells;
  readonly #servers: Servers;
  readonly #runner: Runner;
  readonly #entries: LRUCache<string, Promise<VldbEntry>>;
  readonly #volumes = new WeakValues<string, Volume>();

  constructor(cells: Cells, servers: Servers, runner: Runner, entryLimit: number) {
    super();
    this.#cells = cells;
    this.#servers = servers;
    this.#runner = runner;
    this.#entries = new LRUCache({ max: entryLimit });
    // Names were taken for what they last stood for.
    runner.reach.on('back', (subject) => subject instanceof Volume || this.refresh());
  }

  /**
   * The volume that a name or an id stands for. A suffix or an id decides the type. Otherwise it is the first of
   * `preferred` that exists, or else the read/write volume. Rejects with ENODEV if there is none.
   */
  async find(cell: Cell, name: string, preferred: readonly VolumeType[] = []): Promise<Volume> {
    const query = `${cell.name}:${name}:${preferred.join()}`;
    try {
      const volume = await this.#findHereOrLinked(cell, name, preferred);
      volume.queries.add(query);
      return volume;
    } catch (error) {
      const known = hasCode(error, 'ENETDOWN') && [...this.#volumes.values()].findLast((one) => one.queries.has(query));
      if (!known) throw error;
      return known;
    }
  }

  /** The volume as it was described, unless it is in use already. Its cell must be known. */
  revive({ cell: name, id, type, created, addresses, ...location }: VolumeDescription): Volume {
    const cell = this.#cells.known(name)!;
    const volume = this.#obtain(cell, id, type, { ...location, servers: this.#servers.fileServers(cell, addresses) });
    volume.created ||= created;
    return volume;
  }

  /** The volumes in use that have this id. A callback break does not say which cell it is about. */
  withId(id: number): Volume[] {
    return this.#cells.list().flatMap((cell) => this.#volumes.get(`${cell.name}:${id}`) ?? []);
  }

  /** Forgets what names stand for, and has each volume located again at its next call. */
  refresh(): void {
    this.#entries.clear();
    for (const volume of this.#volumes.values()) volume.locationIsStale = true;
    this.emit('refreshed');
  }

  async #findHereOrLinked(cell: Cell, name: string, preferred: readonly VolumeType[]): Promise<Volume> {
    try {
      return await this.#findIn(cell, name, preferred);
    } catch (error) {
      const linked = hasCode(error, 'ENODEV') && cell.linkedCell && (await this.#cells.find(cell.linkedCell));
      if (!linked) throw error;
      return this.#findIn(linked, name, preferred);
    }
  }

  async #findIn(cell: Cell, name: string, preferred: readonly VolumeType[]): Promise<Volume> {
    if (!VOLUME_NAME.test(name)) throw new AfsError('ENODEV', `${JSON.stringify(name)} is not a legal volume name`);
    const named = VOLUME_TYPES.findLast((type) => name.endsWith(SUFFIXES[type]))!;
    const base = name.slice(0, name.length - SUFFIXES[named].length);
    // A replica or a backup may have been made since the entry was cached.
    if (named !== 'rw' && (await this.#entries.get(`${cell.name}:${base}`))?.ids[named] === undefined) {
      this.#entries.delete(`${cell.name}:${base}`);
    }
    const entry = await this.#entry(cell, base);
    const type =
      named === 'rw'
        ? (VOLUME_TYPES.find((type) => String(entry.ids[type]) === name) ??
          preferred.find((type) => entry.ids[type]) ??
          'rw')
        : named;
    const id = entry.ids[type];
    if (id === undefined) throw new AfsError('ENODEV', `there is no volume ${name} in ${cell.name}`);
    const known = this.#volumes.get(`${cell.name}:${id}`);
    return known ?? this.#obtain(cell, id, type, await this.#locationOf(cell, entry, type));
  }

  #obtain(cell: Cell, id: number, type: VolumeType, location: Location): Volume {
    const locate = (volume: Volume): Promise<void> => this.#relocate(volume);
    return this.#volumes.obtain(`${cell.name}:${id}`, () => new Volume(cell, id, type, location, locate));
  }

  /** Callers share one look-up. A failure is not remembered, so a volume can be used as soon as it is created. */
  #entry(cell: Cell, name: string): Promise<VldbEntry> {
    const key = `${cell.name}:${name}`;
    let entry = this.#entries.get(key);
    if (!entry) {
      entry = this.#runner.onDatabase(cell, getEntryByName(name));
      this.#entries.set(key, entry);
      entry.catch(() => this.#entries.delete(key));
    }
    return entry;
  }

  async #relocate(volume: Volume): Promise<void> {
    const { cell, id, type, location } = volume;
    volume.locationIsStale = false;
    try {
      const entry = await this.#runner.onDatabase(cell, getEntryByName(String(id)));
      if (entry.ids[type] !== id) throw new AfsError('ENODEV', `volume ${location.name} no longer exists`);
      volume.location = await this.#locationOf(cell, entry, type);
    } catch (error) {
      // Its name may by now belong to another volume.
      if (hasCode(error, 'ENODEV')) this.refresh();
      throw error;
    }
    if (location.servers.some((server) => !volume.location.servers.includes(server))) this.emit('moved', volume);
  }

  async #locationOf(cell: Cell, entry: VldbEntry, type: VolumeType): Promise<Location> {
    const sites = await Promise.all(
      entry.sites[type === 'ro' ? 'ro' : 'rw'].map((site) => this.#serversOf(cell, site)),
    );
    const { locked, hasFileRights } = entry;
    return { name: entry.name + SUFFIXES[type], servers: sites.flat(), locked, hasFileRights };
  }

  async #serversOf(cell: Cell, site: ServerName): Promise<Server[]> {
    if ('address' in site) return this.#servers.fileServers(cell, [site.address]);
    const known = this.#servers.registered(cell, site.uuid, site.uniquifier);
    if (known) return known;
    const addresses = await this.#runner.onDatabase(cell, getAddresses(site.uuid));
    return this.#servers.register(cell, site.uuid, site.uniquifier, this.#servers.fileServers(cell, addresses));
  }
}
