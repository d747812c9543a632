/**
 * Bytes that a server refused, kept for their author. Each rescue is `ID.data`, its extents one after the other, and
 * `ID.json`, which is written last and so marks it as whole. Where extents overlap, the later one wins. A rescue grows
 * at the end of its data, so the old record stays true until the new one takes its place.
 */
import { randomBytes } from 'node:crypto';
import { closeSync, createReadStream, openSync, readSync } from 'node:fs';
import { open, readdir, readFile, rename, rm, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import type { Logger } from 'pino';
import { AfsError, messageOf, type ErrnoName } from '../../protocol/errors.js';
import type { Fid } from '../../protocol/status.js';
import { claimFolder } from '../private-folder.js';
import { SharedLock } from '../shared-lock.js';
import { Vnode } from '../vnode.js';
import type { Run } from '../writing/dirty-data.js';
import type { Author } from '../writing/unstored-writes.js';
import type { Extent } from './gap.js';
import type { Remnant } from './rewrites.js';

const FORMAT_VERSION = 1;
/** For each user, so that nobody can push out another's. Past either, that user's oldest rescues go. */
const BYTES_LIMIT = 2 ** 30;
const COUNT_LIMIT = 1000;
/** The most of a rescue that is in memory at once. */
const PIECE_BYTES = 4 * 2 ** 20;
const RECORD_FILE = /^[0-9a-f]{12}\.json$/;
const PART_FILE = /^([0-9a-f]{12})\.(data|new)$/;
/** Daemons with memory caches can share the folder, so a part with no record may be one that is being written. */
const ABANDONED_MS = 3_600_000;

export interface Rescue {
  readonly version: number;
  readonly id: string;
  readonly uid: number;
  /** From the root of the mount, as bytes. */
  readonly path: string;
  readonly cell: string;
  readonly fid: Fid;
  /** The last version of the file that the author's client saw on the server. */
  readonly dataVersion: number;
  /** Milliseconds since 1970. */
  readonly time: number;
  readonly code: ErrnoName;
  readonly reason: string;
  readonly extents: readonly Extent[];
  /** The CRC-32 of the extents' bytes. */
  readonly checksum: number;
  /** Whether the file is known still to lack the bytes, or their author to have rewritten or cut off those parts. */
  readonly state?: 'missing' | 'overwritten';
  /** What the file was like when it lost them, until a change by this client makes that useless. */
  readonly remnant?: Remnant;
}

interface NewRescue {
  vnode: Vnode;
  author: Author;
  dataVersion: number;
  error: AfsError;
  /** An open file reads from it, so no limit may drop it until `endHold`. */
  isHeld?: boolean;
}

type Amendment = Partial<Pick<Rescue, 'dataVersion' | 'code' | 'reason' | 'extents' | 'state' | 'remnant'>>;

/** Written bytes, in memory or on disk. */
export type Bytes = readonly Run[] | Rescue;

export function extentsOf(bytes: Bytes): readonly Extent[] {
  return 'id' in bytes ? bytes.extents : bytes;
}

export function bytesOfRescue({ extents }: Pick<Rescue, 'extents'>): number {
  return extents.reduce((sum, { length }) => sum + length, 0);
}

/** As `Vnode.key`. */
export function fileOfRescue({ cell, fid }: Rescue): string {
  return Vnode.keyIn(cell, fid.volume, fid);
}

export class RescueStore {
  readonly folder: string;
  readonly #log: Logger;
  readonly #makeRoom: (bytes: number) => void;
  readonly #lock = new SharedLock();
  readonly #heldIds = new Set<string>();
  #rescues: Rescue[] | undefined;

  /** `makeRoom` is asked to free disk space when a rescue does not fit. */
  constructor(folder: string, log: Logger, makeRoom: (bytes: number) => void) {
    this.folder = folder;
    this.#log = log;
    this.#makeRoom = makeRoom;
  }

  /** Oldest first. */
  all(): Promise<readonly Rescue[]> {
    return this.#lock.exclusive(() => this.#load());
  }

  /** One user's, oldest first. */
  async list(uid: number): Promise<Rescue[]> {
    return (await this.all()).filter((rescue) => rescue.uid === uid);
  }

  async find(uid: number, id: string): Promise<Rescue> {
    const rescue = (await this.list(uid)).find((rescue) => rescue.id === id);
    if (!rescue) throw new AfsError('ENOENT', `you have no rescued write ${id}`);
    return rescue;
  }

  isHeld({ id }: Rescue): boolean {
    return this.#heldIds.has(id);
  }

  heldBytesOf(uid: number): number {
    return totalOf(this.#rescues?.filter((rescue) => rescue.uid === uid && this.isHeld(rescue)) ?? []);
  }

  /** As if it had been created with `isHeld`. Returns nothing if there is no such rescue. */
  async hold(id: string): Promise<Rescue | undefined> {
    const rescue = (await this.all()).find((other) => other.id === id);
    if (rescue) this.#heldIds.add(id);
    return rescue;
  }

  endHold({ id }: Rescue): void {
    this.#heldIds.delete(id);
  }

  /** Reads from the extents, taken one after the other. A read from the start checks them all first. */
  async read(rescue: Rescue, position: number, length: number): Promise<Buffer> {
    if (position === 0) await this.#verify(rescue);
    const bytes = Buffer.alloc(Math.max(0, Math.min(length, bytesOfRescue(rescue) - position)));
    this.readInto(rescue, position, bytes);
    return bytes;
  }

  /** As `read`, at once and with no check. */
  readInto(rescue: Rescue, position: number, target: Buffer): void {
    const fd = openSync(this.#pathOf(rescue, 'data'), 'r');
    try {
      if (readSync(fd, target, 0, target.length, position) === target.length) return;
    } finally {
      closeSync(fd);
    }
    throw new AfsError('EIO', `the data of rescued write ${rescue.id} is cut short`);
  }

  /** All of a rescue, checked and in order. Each piece is good until the next is asked for. */
  async *pieces(rescue: Rescue): AsyncGenerator<Run> {
    await this.#verify(rescue);
    const buffer = Buffer.alloc(Math.min(PIECE_BYTES, bytesOfRescue(rescue)));
    let position = 0;
    for (const { offset, length } of rescue.extents) {
      for (let done = 0; done < length; done += PIECE_BYTES) {
        const piece = buffer.subarray(0, length - done);
        this.readInto(rescue, position + done, piece);
        yield { offset: offset + done, length: piece.length, data: [piece] };
      }
      position += length;
    }
  }

  create({ vnode, author, dataVersion, error, isHeld }: NewRescue, runs: readonly Run[]): Promise<Rescue> {
    const empty: Rescue = {
      version: FORMAT_VERSION,
      id: randomBytes(6).toString('hex'),
      uid: author.uid,
      path: author.path(),
      cell: vnode.home.cell.name,
      fid: { volume: vnode.volume, vnode: vnode.vnode, unique: vnode.unique },
      dataVersion,
      time: Date.now(),
      code: error.code,
      reason: error.message,
      extents: [],
      checksum: 0,
      state: 'missing',
    };
    return this.#lock.exclusive(async () => {
      if (isHeld) this.#heldIds.add(empty.id);
      try {
        return await this.#grow(empty, runs);
      } catch (failure) {
        await this.#remove(empty).catch(() => undefined);
        throw failure;
      }
    });
  }

  /** Adds bytes to a rescue. If that fails, the rescue is as it was. */
  extend(id: string, bytes: Bytes): Promise<Rescue> {
    return this.#lock.exclusive(async () => this.#grow(await this.#current(id), bytes));
  }

  amend(id: string, amendment: Amendment): Promise<Rescue> {
    return this.#lock.exclusive(async () => {
      const rescue = await this.#current(id);
      const amended = { ...rescue, ...amendment };
      if (JSON.stringify(amended) !== JSON.stringify(rescue)) await this.#writeRecord(amended);
      return amended;
    });
  }

  /** Lets the rescues that fit one version of a file fit another. Without a `uid`, everyone's. It never rejects. */
  async rebase(vnode: Vnode, from: number, dataVersion: number, uid?: number): Promise<void> {
    for (const rescue of uid === undefined ? await this.all() : await this.list(uid)) {
      const fits = rescue.dataVersion === from && fileOfRescue(rescue) === vnode.key;
      // On a full disk the rescue keeps its version, and its retry must then be forced.
      if (fits) await this.amend(rescue.id, { dataVersion }).catch(() => undefined);
    }
  }

  discard(rescue: Rescue): Promise<void> {
    return this.#lock.exclusive(() => this.#remove(rescue));
  }

  async #current(id: string): Promise<Rescue> {
    const rescue = (await this.#load()).find((rescue) => rescue.id === id);
    if (!rescue) throw new AfsError('ENOENT', `rescued write ${id} is gone`);
    return rescue;
  }

  /** A crash while the rescue was growing leaves more data than the record names. */
  async #verify(rescue: Rescue): Promise<void> {
    const path = this.#pathOf(rescue, 'data');
    const sum = async (): Promise<number> => {
      let checksum = 0;
      const parts = createReadStream(path, { end: bytesOfRescue(rescue) - 1, highWaterMark: 2 ** 20 });
      for await (const part of parts) checksum = crc32(part as Buffer, checksum);
      return checksum;
    };
    if ((await sum().catch(() => undefined)) === rescue.checksum) return;
    throw new AfsError('EIO', `the data of rescued write ${rescue.id} is damaged or missing: see ${path}`);
  }

  async #grow(rescue: Rescue, bytes: Bytes): Promise<Rescue> {
    const added = bytesOfRescue({ extents: extentsOf(bytes) });
    if (bytesOfRescue(rescue) + added > BYTES_LIMIT) throw new AfsError('EFBIG', `rescued write ${rescue.id} is full`);
    const write = async (): Promise<Rescue> => {
      claimFolder(this.folder);
      const grown = await this.#appendData(rescue, bytes);
      await this.#writeRecord(grown);
      return grown;
    };
    const grown = await write().catch(() => {
      this.#makeRoom(2 * added + 2 ** 20);
      return write();
    });
    await this.#trim(grown);
    return grown;
  }

  /** Returns the record that describes the longer data. */
  async #appendData(rescue: Rescue, bytes: Bytes): Promise<Rescue> {
    const start = bytesOfRescue(rescue);
    let position = start;
    let { checksum } = rescue;
    const file = await open(this.#pathOf(rescue, 'data'), start === 0 ? 'w' : 'r+', 0o600);
    const append = async (data: Buffer[]): Promise<void> => {
      const length = data.reduce((sum, part) => sum + part.length, 0);
      if ((await file.writev(data, position)).bytesWritten < length) throw new Error('the disk is full');
      checksum = data.reduce((sum, part) => crc32(part, sum), checksum);
      position += length;
    };
    try {
      if ((await file.stat()).size < start) throw new Error('its data is cut short');
      if ('id' in bytes) for await (const { data } of this.pieces(bytes)) await append(data);
      else await append(bytes.flatMap(({ data }) => data));
      await file.truncate(position);
      await file.sync();
    } catch (error) {
      // Part of a write that filled the disk would leave no room for any record.
      if ((await file.stat()).size > start) await file.truncate(start);
      throw error;
    } finally {
      await file.close();
    }
    return { ...rescue, checksum, extents: joined([...rescue.extents, ...extentsOf(bytes)]) };
  }

  async #writeRecord(rescue: Rescue): Promise<void> {
    const rescues = await this.#load();
    await writeFile(this.#pathOf(rescue, 'new'), JSON.stringify(rescue), { mode: 0o600, flush: true });
    await rename(this.#pathOf(rescue, 'new'), this.#pathOf(rescue, 'json'));
    const folder = await open(this.folder);
    await folder.sync().finally(() => folder.close());
    const index = rescues.findIndex(({ id }) => id === rescue.id);
    this.#rescues = index < 0 ? [...rescues, rescue] : rescues.with(index, rescue);
  }

  /** Brings the user of a rescue that has just grown back within the limits. */
  async #trim({ uid, id }: Rescue): Promise<void> {
    const own = this.#rescues!.filter((rescue) => rescue.uid === uid);
    let [count, bytes] = [own.length, totalOf(own)];
    for (const oldest of own) {
      if (count <= COUNT_LIMIT && bytes <= BYTES_LIMIT) return;
      if (oldest.id === id || this.isHeld(oldest)) continue;
      [count, bytes] = [count - 1, bytes - bytesOfRescue(oldest)];
      await this.#remove(oldest);
      this.#log.warn(`Dropped rescued write ${oldest.id}: uid ${uid} is over the limit for rescued writes.`);
    }
  }

  async #remove(rescue: Rescue): Promise<void> {
    this.endHold(rescue);
    this.#rescues = (await this.#load()).filter(({ id }) => id !== rescue.id);
    for (const ending of ['json', 'new', 'data']) await rm(this.#pathOf(rescue, ending), { force: true });
  }

  async #load(): Promise<Rescue[]> {
    if (this.#rescues) return this.#rescues;
    const rescues: Rescue[] = [];
    const names = new Set(await readdir(this.folder).catch(() => []));
    await this.#removeAbandoned(names).catch(() => undefined);
    for (const name of names) {
      if (!RECORD_FILE.test(name)) continue;
      try {
        const rescue = JSON.parse(await readFile(join(this.folder, name), 'utf8')) as Rescue;
        if (rescue.version !== FORMAT_VERSION) throw new Error(`its format is ${rescue.version}`);
        const isWhole = name === `${rescue.id}.json` && bytesOfRescue(rescue) > 0 && rescue.fid?.volume > 0;
        if (!isWhole) throw new Error('it is damaged');
        rescues.push(rescue);
      } catch (error) {
        this.#log.warn(`Leaving ${join(this.folder, name)} alone: ${messageOf(error)}`);
      }
    }
    return (this.#rescues = rescues.sort((a, b) => a.time - b.time));
  }

  /** A crash in the middle of a rescue leaves bytes with nothing to say whose they are. */
  async #removeAbandoned(names: ReadonlySet<string>): Promise<void> {
    for (const name of names) {
      const id = PART_FILE.exec(name)?.[1];
      if (id === undefined || names.has(`${id}.json`)) continue;
      const path = join(this.folder, name);
      if (Date.now() - (await stat(path)).mtimeMs > ABANDONED_MS) await rm(path);
    }
  }

  #pathOf({ id }: Rescue, ending: string): string {
    return join(this.folder, `${id}.${ending}`);
  }
}

function totalOf(rescues: readonly Rescue[]): number {
  return rescues.reduce((sum, rescue) => sum + bytesOfRescue(rescue), 0);
}

/** Makes one extent of each that goes on where the one before it ends. */
function joined(extents: readonly Extent[]): Extent[] {
  const result: { offset: number; length: number }[] = [];
  for (const { offset, length } of extents) {
    const last = result.at(-1);
    if (last && last.offset + last.length === offset) last.length += length;
    else result.push({ offset, length });
  }
  return result;
}
