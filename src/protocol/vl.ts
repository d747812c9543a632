/** The volume location service. */
import { addressOfWord } from './address.js';
import { malformed } from './errors.js';
import { noResults, request, rpc, type Rpc } from './rpc.js';
import { readUuid, writeUuid, type Uuid } from './uuid.js';
import { readChars, type XdrReader } from './xdr.js';

export const VL_SERVICE = { port: 7003, id: 52 };

/** The opcodes, named as in OpenAFS's vldbint.xg. */
const VlOp = {
  ProbeServer: 514,
  GetEntryByNameU: 527,
  GetAddrsU: 533,
} as const;

/** By their numbers on the wire. */
export const VOLUME_TYPES = ['rw', 'ro', 'backup'] as const;
export type VolumeType = (typeof VOLUME_TYPES)[number];
export const SUFFIXES: Record<VolumeType, string> = { rw: '', ro: '.readonly', backup: '.backup' };

/** A file server, named by UUID, or by address if it never registered one. */
export type ServerName = { uuid: Uuid; uniquifier: number } | { address: string };

export interface VldbEntry {
  /** Without `.readonly` or `.backup`. */
  name: string;
  /** Only the volumes that exist. */
  ids: Partial<Record<VolumeType, number>>;
  /** The servers to use. A backup volume lives with the read/write one. */
  sites: Record<'rw' | 'ro', ServerName[]>;
  /** `vos` is at work on the volume. */
  locked: boolean;
  /** Its files have rights of their own. OpenAFS's client asks about each file only where this is set. */
  hasFileRights: boolean;
}

/** With the NUL that ends it. */
export const NAME_CHARS = 65;
export const SITE_LIMIT = 13;
/** An entry's flags for the volumes that exist. */
export const Exists = { rw: 0x1000, ro: 0x2000, backup: 0x4000 } as const satisfies Record<VolumeType, number>;
/** Those that say what it is locked for, all together. */
export const ANY_LOCK = 0x1f0;
const VLF_DFSFILESET = 0x8000;
/** While any site has NEW_RELEASE, clients use only those that have it. They never use one with DONT_USE. */
export const SiteFlag = { NEW_RELEASE: 1, RO: 2, RW: 4, HAS_UUID: 0x10, DONT_USE: 0x20 } as const;
/** A stock database keeps 15 for each server. */
const ADDRESS_LIMIT = 64;

function readEntry(reply: XdrReader): VldbEntry {
  const name = readChars(reply, NAME_CHARS);
  const siteCount = reply.u32();
  if (siteCount > SITE_LIMIT) throw malformed(`volume entry: ${siteCount} sites`);
  const uuids = Array.from({ length: SITE_LIMIT }, () => readUuid(reply));
  const uniquifiers = reply.words(SITE_LIMIT);
  const siteFlags = reply.skipWords(SITE_LIMIT).words(SITE_LIMIT);
  const ids = reply.words(VOLUME_TYPES.length);
  const flags = reply.skipWords(1).u32();

  const sitesWith = (wanted: number): ServerName[] =>
    uuids.slice(0, siteCount).flatMap((uuid, index): ServerName[] => {
      const site = siteFlags[index]!;
      if ((site & wanted) !== wanted || site & SiteFlag.DONT_USE) return [];
      if (site & SiteFlag.HAS_UUID) return [{ uuid, uniquifier: uniquifiers[index]! }];
      return [{ address: addressOfWord(parseInt(uuid.slice(0, 8), 16)) }];
    });
  // In the middle of a release, keeping to the new sites stops two versions from being mixed.
  const released = sitesWith(SiteFlag.RO | SiteFlag.NEW_RELEASE);
  return {
    name,
    ids: Object.fromEntries(VOLUME_TYPES.flatMap((type, index) => (flags & Exists[type] ? [[type, ids[index]]] : []))),
    sites: { rw: sitesWith(SiteFlag.RW), ro: released.length > 0 ? released : sitesWith(SiteFlag.RO) },
    locked: (flags & ANY_LOCK) !== 0,
    hasFileRights: (flags & VLF_DFSFILESET) !== 0,
  };
}

/** Takes a volume's name, or its id in decimal. */
export function getEntryByName(name: string): Rpc<VldbEntry> {
  return rpc('GetEntryByNameU', request(VlOp.GetEntryByNameU).string(name), readEntry);
}

export function getAddresses(server: Uuid): Rpc<string[]> {
  const byUuid = 4;
  return rpc('GetAddrsU', writeUuid(request(VlOp.GetAddrsU).words([byUuid, 0, 0, 0]), server), (reply) => {
    readUuid(reply);
    return reply.skipWords(2).array(ADDRESS_LIMIT, (item) => addressOfWord(item.u32()));
  });
}

export function probeServer(): Rpc<undefined> {
  return rpc('ProbeServer', request(VlOp.ProbeServer), noResults);
}
