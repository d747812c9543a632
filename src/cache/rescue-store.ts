/**
 * Bytes that a server refused, kept for their author. Each rescue is `ID.data`, its extents one after the other, and
 * `ID.json`, which is written last and so marks it as whole. Where extents overlap, the later one wins.
 */
import { randomBytes } from 'node:crypto';
import { open, readdir, readFile, rename, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import type { Logger } from 'pino';
import { AfsError, messageOf, type ErrnoName } from '../protocol/errors.js';
import type { Fid } from '../protocol/status.js';
import type { Author, Run } from './dirty-data.js';
import { claimFolder } from './private-folder.js';
import { SharedLock } from './shared-lock.js';
import type { Vnode } from './vnode.js';

const FORMAT_VERSION = 1;
/** For each user, so that nobody can push out another's. Past either, that user's oldest rescues go. */
const BYTES_LIMIT = 2 ** 30;
const COUNT_LIMIT = 1000;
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
  readonly extents: readonly { offset: number; length: number }[];
  /** The CRC-32 of the data file. */
  readonly checksum: number;
}

export interface FailedStore {
  vnode: Vnode;
  author: Author;
  dataVersion: number;
  error: AfsError;
  runs: readonly Run[];
}

export function bytesOfRescue({ extents }: Rescue): number {
  return extents.reduce((sum, { length }) => sum + length, 0);
}

export class RescueStore {
  readonly #folder: string;
  readonly #log: Logger;
  readonly #makeRoom: (bytes: number) => void;
  readonly #lock = new SharedLock();
  #rescues: Rescue[] | undefined;

  /** `makeRoom` is asked to free disk space when a rescue does not fit. */
  constructor(folder: string, log: Logger, makeRoom: (bytes: number) => void) {
    this.#folder = folder;
    this.#log = log;
    this.#makeRoom = makeRoom;
  }

  /** One user's, oldest first. */
  async list(uid: number): Promise<Rescue[]> {
    const all = await this.#lock.exclusive(() => this.#load());
    return all.filter((rescue) => rescue.uid === uid);
  }

  async find(uid: number, id: string): Promise<Rescue> {
    const rescue = (await this.list(uid)).find((rescue) => rescue.id === id);
    if (!rescue) throw new AfsError('ENOENT', `you have no rescued write ${id}`);
    return rescue;
  }

  /** Reads from the extents, taken one after the other. A read from the start checks them all first. */
  async read(rescue: Rescue, position: number, length: number): Promise<Buffer> {
    if (position === 0) await this.#verify(rescue);
    const bytes = Buffer.alloc(Math.max(0, Math.min(length, bytesOfRescue(rescue) - position)));
    const file = await open(this.#pathOf(rescue, 'data'));
    const { bytesRead } = await file.read(bytes, 0, bytes.length, position).finally(() => file.close());
    if (bytesRead < bytes.length) throw new AfsError('EIO', `the data of rescued write ${rescue.id} is cut short`);
    return bytes;
  }

  discard(rescue: Rescue): Promise<void> {
    return this.#lock.exclusive(() => this.#remove(rescue));
  }

  /** Records that the file has reached another version by its author's own doing. */
  rebase(rescue: Rescue, dataVersion: number): Promise<void> {
    return this.#lock.exclusive(async () => {
      const rebased = { ...rescue, dataVersion };
      await this.#writeRecord(rebased);
      this.#rescues = (await this.#load()).map((other) => (other.id === rescue.id ? rebased : other));
    });
  }

  /** Never rejects: by now there is nobody left to tell but the log. */
  async keep({ vnode, author, dataVersion, error, runs }: FailedStore): Promise<void> {
    const data = runs.flatMap((run) => run.data);
    const rescue: Rescue = {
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
      extents: runs.map(({ offset, length }) => ({ offset, length })),
      checksum: data.reduce((sum, part) => crc32(part, sum), 0),
    };
    const what = `${bytesOfRescue(rescue)} bytes that uid ${rescue.uid} wrote to ${vnode.key} (${error.message})`;
    try {
      await this.#lock.exclusive(async () => {
        await this.#load();
        await this.#write(rescue, data).catch(() => {
          this.#makeRoom(2 * bytesOfRescue(rescue) + 2 ** 20);
          return this.#write(rescue, data);
        });
        this.#rescues!.push(rescue);
        await this.#trim(rescue.uid);
      });
      this.#log.warn(`Could not store ${what}. "fs rescue" has them as ${rescue.id}.`);
    } catch (failure) {
      this.#log.error(`Could not store ${what}, nor keep them in ${this.#folder}: ${messageOf(failure)}`);
      await this.discard(rescue).catch(() => undefined);
    }
  }

  async #verify(rescue: Rescue): Promise<void> {
    const path = this.#pathOf(rescue, 'data');
    if ((await readFile(path).then(crc32, () => undefined)) === rescue.checksum) return;
    throw new AfsError('EIO', `the data of rescued write ${rescue.id} is damaged or missing: see ${path}`);
  }

  async #write(rescue: Rescue, data: Buffer[]): Promise<void> {
    claimFolder(this.#folder);
    await writeDurably(this.#pathOf(rescue, 'data'), data);
    await this.#writeRecord(rescue);
  }

  async #writeRecord(rescue: Rescue): Promise<void> {
    await writeDurably(this.#pathOf(rescue, 'new'), [Buffer.from(JSON.stringify(rescue))]);
    await rename(this.#pathOf(rescue, 'new'), this.#pathOf(rescue, 'json'));
    const folder = await open(this.#folder);
    await folder.sync().finally(() => folder.close());
  }

  async #trim(uid: number): Promise<void> {
    const own = this.#rescues!.filter((rescue) => rescue.uid === uid);
    let bytes = own.reduce((sum, rescue) => sum + bytesOfRescue(rescue), 0);
    while (own.length > COUNT_LIMIT || bytes > BYTES_LIMIT) {
      const oldest = own.shift()!;
      bytes -= bytesOfRescue(oldest);
      await this.#remove(oldest);
      this.#log.warn(`Dropped rescued write ${oldest.id}: uid ${uid} is over the limit for rescued writes.`);
    }
  }

  async #remove(rescue: Rescue): Promise<void> {
    this.#rescues = (await this.#load()).filter(({ id }) => id !== rescue.id);
    for (const ending of ['json', 'new', 'data']) await rm(this.#pathOf(rescue, ending), { force: true });
  }

  async #load(): Promise<Rescue[]> {
    if (this.#rescues) return this.#rescues;
    const rescues: Rescue[] = [];
    const names = new Set(await readdir(this.#folder).catch(() => []));
    await this.#removeAbandoned(names).catch(() => undefined);
    for (const name of names) {
      if (!RECORD_FILE.test(name)) continue;
      try {
        const rescue = JSON.parse(await readFile(join(this.#folder, name), 'utf8')) as Rescue;
        if (rescue.version !== FORMAT_VERSION) throw new Error(`its format is ${rescue.version}`);
        if (name !== `${rescue.id}.json` || !(bytesOfRescue(rescue) > 0)) throw new Error('it is damaged');
        rescues.push(rescue);
      } catch (error) {
        this.#log.warn(`Leaving ${join(this.#folder, name)} alone: ${messageOf(error)}`);
      }
    }
    return (this.#rescues = rescues.sort((a, b) => a.time - b.time));
  }

  /** A crash in the middle of a rescue leaves bytes with nothing to say whose they are. */
  async #removeAbandoned(names: ReadonlySet<string>): Promise<void> {
    for (const name of names) {
      const id = PART_FILE.exec(name)?.[1];
      if (id === undefined || names.has(`${id}.json`)) continue;
      const path = join(this.#folder, name);
      if (Date.now() - (await stat(path)).mtimeMs > ABANDONED_MS) await rm(path);
    }
  }

  #pathOf({ id }: Rescue, ending: string): string {
    return join(this.#folder, `${id}.${ending}`);
  }
}

async function writeDurably(path: string, data: Buffer[]): Promise<void> {
  const file = await open(path, 'w', 0o600);
  try {
    const { bytesWritten } = await file.writev(data);
    if (bytesWritten < data.reduce((sum, { length }) => sum + length, 0)) throw new Error('the disk is full');
    await file.sync();
  } finally {
    await file.close();
  }
}
