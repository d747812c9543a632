/** The calls with which `vos` reads and changes the volume location database. */
import { addressOfWord, wordOfAddress } from '../address.js';
import { malformed } from '../errors.js';
import { noResults, onceOnlyRpc, request, rpc, type Rpc } from '../rpc.js';
import { readUuid, writeUuid, type Uuid } from '../uuid.js';
import { ANY_LOCK, NAME_CHARS, SITE_LIMIT, type VolumeType } from '../vl.js';
import { readChars, writeChars, type XdrReader, type XdrWriter } from '../xdr.js';

/** The opcodes, named as in OpenAFS's vldbint.xg. */
const VlOp = {
  DeleteEntry: 502,
  GetNewVolumeId: 505,
  SetLock: 508,
  ReleaseLock: 509,
  GetAddrs: 515,
  CreateEntryN: 517,
  GetEntryByIDN: 518,
  GetEntryByNameN: 519,
  ReplaceEntryN: 520,
  GetAddrsU: 533,
  ListAttributesN2: 534,
} as const;

export const VlCode = {
  NOENT: 363524,
  ENTRYLOCKED: 363541,
  /** The entry still bears the mark of a release whose lock has lapsed. Only another release may go on. */
  RERELEASE: 363544,
  INDEXERANGE: 363549,
} as const;

/** What an entry is locked for. `delete` also stands for small changes, and `dump` for a restore. */
export const Lock = { move: 0x10, release: 0x20, backup: 0x40, delete: 0x80, dump: 0x100 } as const;

/** A partition of a server. */
export interface Place {
  address: string;
  partition: number;
}

export interface Site extends Place {
  flags: number;
}

/** An entry exactly as it is stored, so that it can be changed and put back. */
export interface VldbRecord {
  name: string;
  sites: Site[];
  /** Reserved whether or not the volume exists, or 0. */
  ids: Record<VolumeType, number>;
  /** The clone from which an unfinished release was sending, or 0. */
  cloneId: number;
  flags: number;
}

export interface EntryFilter {
  address?: string;
  partition?: number;
  locked?: boolean;
}

const SPARE_WORDS = 9;
const ANY_TYPE = -1;
/** Clears the lock's time, operation and owner. */
const WHOLE_LOCK = 7;
/** A stock server sends at most 500 entries a call, and other counts are smaller still. */
const PAGE_LIMIT = 2000;

function readRecord(reply: XdrReader): VldbRecord {
  const name = readChars(reply, NAME_CHARS);
  const count = reply.u32();
  if (count > SITE_LIMIT) throw malformed(`volume entry: ${count} sites`);
  const column = (): number[] => {
    const words = reply.words(count);
    reply.skipWords(SITE_LIMIT - count);
    return words;
  };
  const [addresses, partitions, flags] = [column(), column(), column()];
  const record = {
    name,
    sites: addresses.map((word, at) => ({
      address: addressOfWord(word),
      partition: partitions[at]!,
      flags: flags[at]!,
    })),
    ids: { rw: reply.u32(), ro: reply.u32(), backup: reply.u32() },
    cloneId: reply.u32(),
    flags: reply.u32(),
  };
  reply.skipWords(SPARE_WORDS);
  return record;
}

function writeRecord(args: XdrWriter, { name, sites, ids, cloneId, flags }: VldbRecord): XdrWriter {
  if (sites.length > SITE_LIMIT) throw new RangeError(`a volume can have ${SITE_LIMIT} sites at most`);
  const column = (pick: (site: Site) => number): number[] =>
    Array.from({ length: SITE_LIMIT }, (_, at) => (sites[at] ? pick(sites[at]) : 0));
  return writeChars(args, name, NAME_CHARS)
    .u32(sites.length)
    .words(column((site) => wordOfAddress(site.address)))
    .words(column((site) => site.partition))
    .words(column((site) => site.flags))
    .words([ids.rw, ids.ro, ids.backup, cloneId, flags, ...Array<number>(SPARE_WORDS).fill(0)]);
}

/** Takes a name, with or without `.readonly` or `.backup`, or an id in decimal. */
export function recordByName(name: string): Rpc<VldbRecord> {
  return rpc('GetEntryByNameN', request(VlOp.GetEntryByNameN).string(name), readRecord);
}

/** Takes any of the entry's three ids, as do the calls below unless they say otherwise. */
export function recordById(id: number): Rpc<VldbRecord> {
  return rpc('GetEntryByIDN', request(VlOp.GetEntryByIDN).words([id, ANY_TYPE]), readRecord);
}

export function createRecord(record: VldbRecord): Rpc<undefined> {
  return onceOnlyRpc('CreateEntryN', writeRecord(request(VlOp.CreateEntryN), record), noResults);
}

/** With `unlock`, the same step releases the entry's lock. */
export function replaceRecord(id: number, record: VldbRecord, unlock: boolean): Rpc<undefined> {
  const args = writeRecord(request(VlOp.ReplaceEntryN).words([id, ANY_TYPE]), record);
  return rpc('ReplaceEntryN', args.u32(unlock ? WHOLE_LOCK : 0), noResults);
}

/** Takes only the read/write id. */
export function deleteRecord(id: number): Rpc<undefined> {
  return onceOnlyRpc('DeleteEntry', request(VlOp.DeleteEntry).words([id, 0]), noResults);
}

/** Reserves `count` ids in a row, and returns the first. With 0 it tells which comes next. */
export function newVolumeIds(count: number): Rpc<number> {
  return rpc('GetNewVolumeId', request(VlOp.GetNewVolumeId).u32(count), (reply) => reply.u32());
}

export function setLock(id: number, purpose: keyof typeof Lock): Rpc<undefined> {
  return onceOnlyRpc('SetLock', request(VlOp.SetLock).words([id, ANY_TYPE, Lock[purpose]]), noResults);
}

export function releaseLock(id: number): Rpc<undefined> {
  return rpc('ReleaseLock', request(VlOp.ReleaseLock).words([id, ANY_TYPE, WHOLE_LOCK]), noResults);
}

/** One page of entries. The first starts at 0, and the last has no `next`. */
export function listRecords(filter: EntryFilter, start: number): Rpc<{ records: VldbRecord[]; next?: number }> {
  const { address, partition, locked } = filter;
  const [byServer, byPartition, byFlag] = [1, 2, 0x10];
  const mask = (address ? byServer : 0) | (partition === undefined ? 0 : byPartition) | (locked ? byFlag : 0);
  const args = request(VlOp.ListAttributesN2);
  args.words([mask, address ? wordOfAddress(address) : 0, partition ?? 0, 0, 0, locked ? ANY_LOCK : 0]);
  return rpc('ListAttributesN2', args.string('').u32(start), (reply) => {
    const records = reply.skipWords(1).array(PAGE_LIMIT, readRecord);
    const next = reply.i32();
    if (next === -1) return { records };
    if (next <= start) throw malformed('list of volume entries: it does not move on');
    return { records, next };
  });
}

/** How many file servers are registered. */
export function countServers(): Rpc<number> {
  return rpc('GetAddrs', request(VlOp.GetAddrs).words([0, 0]), (reply) => reply.skipWords(4).u32());
}

export type ServerQuery = { address: string } | { index: number } | { uuid: Uuid };

/** A registered file server. Indexes start at 1 and have gaps. */
export function findServer(query: ServerQuery): Rpc<{ uuid: Uuid; addresses: string[] }> {
  const [byAddress, byIndex, byUuid] = [1, 2, 4];
  const args = request(VlOp.GetAddrsU);
  if ('address' in query) args.words([byAddress, wordOfAddress(query.address), 0, 0]);
  else args.words('index' in query ? [byIndex, 0, query.index, 0] : [byUuid, 0, 0, 0]);
  return rpc('GetAddrsU', writeUuid(args, 'uuid' in query ? query.uuid : '0'.repeat(32)), (reply) => ({
    uuid: readUuid(reply),
    addresses: reply.skipWords(2).array(PAGE_LIMIT, () => addressOfWord(reply.u32())),
  }));
}
