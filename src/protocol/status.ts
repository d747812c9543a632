/** The records that file server calls share. */
import { malformed } from './errors.js';
import { Right } from './rights.js';
import { joinWords, type XdrReader, type XdrWriter } from './xdr.js';

/** A file within its volume. */
export interface VnodeId {
  readonly vnode: number;
  readonly unique: number;
}

export interface Fid extends VnodeId {
  readonly volume: number;
}

export const ROOT_VNODE: VnodeId = { vnode: 1, unique: 1 };

export function isDirectoryId(id: VnodeId): boolean {
  return id.vnode % 2 === 1;
}

export function sameVnode(a: VnodeId, b: VnodeId): boolean {
  return a.vnode === b.vnode && a.unique === b.unique;
}

export type FileType = 'file' | 'directory' | 'symlink';
const FILE_TYPES: (FileType | undefined)[] = [undefined, 'file', 'directory', 'symlink'];

export interface FetchStatus {
  readonly type: FileType;
  readonly links: number;
  readonly length: number;
  readonly dataVersion: number;
  readonly owner: number;
  readonly group: number;
  /** The rights of the identity that made the call. */
  readonly callerAccess: number;
  readonly anonymousAccess: number;
  readonly mode: number;
  /** The directory whose ACL applies. A directory names itself. */
  readonly parent: VnodeId;
  /** Seconds since 1970. */
  readonly mtime: number;
  /** How many read locks are held, or -1 for a write lock. */
  readonly lockCount: number;
}

/** On anything but a directory, a server gives the right `a` to the owner and to nobody else (`GetVolumePackage`). */
export function isOwnedByCaller({ type, callerAccess }: FetchStatus): boolean {
  return type !== 'directory' && (callerAccess & Right.ADMINISTER) !== 0;
}

export interface StoreStatus {
  mtime?: number;
  owner?: number;
  group?: number;
  mode?: number;
  /** StoreData only: have the server write the data through to its disk. */
  fsync?: boolean;
}

export function readFid(reader: XdrReader): Fid {
  return { volume: reader.u32(), vnode: reader.u32(), unique: reader.u32() };
}

export function writeFid(writer: XdrWriter, fid: Fid): XdrWriter {
  return writer.u32(fid.volume).u32(fid.vnode).u32(fid.unique);
}

/** Statuses come a directory at a time, and those of its files share this. */
let lastParent = ROOT_VNODE;

/** A status, or the error code that a bulk call put in its place. */
export function readStatusOrCode(reader: XdrReader): FetchStatus | number {
  const type = FILE_TYPES[reader.skipWords(1).u32()];
  const links = reader.u32();
  const lengthLow = reader.u32();
  const dataVersion = reader.u32();
  const owner = reader.skipWords(1).u32();
  const callerAccess = reader.u32();
  const anonymousAccess = reader.u32();
  const mode = reader.u32() & 0o7777;
  const named = { vnode: reader.u32(), unique: reader.u32() };
  const parent = (lastParent = sameVnode(named, lastParent) ? lastParent : named);
  const mtime = reader.skipWords(1).u32();
  const group = reader.skipWords(1).u32();
  const lockCount = reader.skipWords(2).i32();
  const lengthHigh = reader.u32();
  const errorCode = reader.i32();
  if (!type) {
    if (errorCode === 0) throw malformed('status: an unknown file type');
    return errorCode;
  }
  const length = joinWords(lengthHigh, lengthLow);
  return {
    type,
    links,
    length,
    dataVersion,
    owner,
    group,
    callerAccess,
    anonymousAccess,
    mode,
    parent,
    mtime,
    lockCount,
  };
}

export function readStatus(reader: XdrReader): FetchStatus {
  const status = readStatusOrCode(reader);
  if (typeof status === 'number') throw malformed('status: an error code in its place');
  return status;
}

export function writeStoreStatus(writer: XdrWriter, { mtime, owner, group, mode, fsync }: StoreStatus): XdrWriter {
  const fields = [mtime, owner, group, mode];
  const mask = fields.reduce<number>((bits, field, bit) => (field === undefined ? bits : bits | (1 << bit)), 0);
  return writer
    .u32(fsync ? mask | 1024 : mask)
    .words(fields.map((field) => field ?? 0))
    .u32(0);
}

/** Returns the callback's lifetime in seconds. */
export function readCallback(reader: XdrReader): number {
  const seconds = reader.skipWords(1).u32();
  reader.skipWords(1);
  return seconds;
}

/** Returns the volume's creation date, or 0 where the server left it out. */
export function readVolSync(reader: XdrReader): number {
  const created = reader.u32();
  reader.skipWords(5);
  return created;
}
