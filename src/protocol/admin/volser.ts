/** The volume server's transactions. All work on a volume happens inside one, and a volume has one at a time. */
import { wordOfAddress } from '../address.js';
import { noResults, onceOnlyRpc, request, rpc, type Rpc } from '../rpc.js';
import { VOLUME_TYPES, type VolumeType } from '../vl.js';
import { writeChars, type XdrWriter } from '../xdr.js';

export const VOLSER_SERVICE = { port: 7005, id: 4 };

/** The opcodes, named as in OpenAFS's volint.xg. */
export const VolOp = {
  CreateVolume: 100,
  DeleteVolume: 101,
  Restore: 102,
  EndTrans: 104,
  Clone: 105,
  SetFlags: 106,
  TransCreate: 108,
  Dump: 109,
  SetForwarding: 111,
  GetName: 112,
  GetStatus: 113,
  ListVolumes: 116,
  SetIdsTypes: 117,
  Monitor: 118,
  ReClone: 120,
  ListOneVolume: 121,
  NukeVolume: 122,
  SetDate: 123,
  XListVolumes: 124,
  XListOneVolume: 125,
  SetInfo: 126,
  XListPartitions: 127,
  ForwardMultiple: 128,
  GetSize: 65537,
  DumpV2: 65538,
  PartitionInfo64: 65539,
} as const;

/** The volume server's own abort codes. It also uses errnos and the file server's codes. */
export const VolserCode = {
  VVOLEXISTS: 104,
  ILLEGAL_PARTITION: 1492325125,
  BADNAME: 1492325129,
  VOLMOVED: 1492325130,
  BADOP: 1492325131,
  BADRELEASE: 1492325132,
  VOLBUSY: 1492325133,
  NOVOL: 1492325135,
  FAILEDOP: 1492325137,
} as const;

/** How a transaction holds its volume. Clients wait for a busy volume, and give up on one that is offline. */
export const Attach = { OFFLINE: 1, BUSY: 2, READ_ONLY: 8, CREATE: 0x10, CREATE_ID: 0x1000 } as const;

/** What becomes of a volume when its transaction ends. With neither of the first two it goes on line. */
export const VolumeFlag = { ONLINE: 0, DELETE_ON_SALVAGE: 1, OUT_OF_SERVICE: 2, DELETED: 4 } as const;

/** With the NUL. */
export const VOLUME_NAME_CHARS = 32;

const typeNumber = (type: VolumeType): number => VOLUME_TYPES.indexOf(type);

/** Dates are in seconds since 1970. */
export interface VolumeStatus {
  id: number;
  type: VolumeType | undefined;
  parentId: number;
  cloneId: number;
  backupId: number;
  maxQuota: number;
  /** For a clone, when it was last made from its parent. */
  creationDate: number;
  updateDate: number;
}

/** Who a volume is. A restore gives it this, whatever the dump says. */
export interface VolumeIdentity {
  name: string;
  type: VolumeType;
  parentId: number;
  cloneId: number;
}

/** A transaction on another server, into which a volume is sent. */
export interface Destination {
  address: string;
  transaction: number;
}

/** Those that are left out stay as they are. */
export interface VolumeFields {
  maxQuota?: number;
  dayUse?: number;
  updateCounter?: number;
  creationDate?: number;
  updateDate?: number;
}

/** Begins a transaction, and returns its id. */
export function transCreate(volume: number, partition: number, attach: number): Rpc<number> {
  const args = request(VolOp.TransCreate).words([volume, partition, attach]);
  return onceOnlyRpc('TransCreate', args, (reply) => reply.i32());
}

/** Returns the error that the transaction met, or 0. */
export function endTrans(transaction: number): Rpc<number> {
  return onceOnlyRpc('EndTrans', request(VolOp.EndTrans).u32(transaction), (reply) => reply.i32());
}

/** Makes an empty volume that is out of service, and returns the id of a transaction on it. */
export function createVolume(
  partition: number,
  id: number,
  { name, type, parentId }: Omit<VolumeIdentity, 'cloneId'>,
): Rpc<number> {
  const args = request(VolOp.CreateVolume).u32(partition).string(name);
  args.words([typeNumber(type), parentId, id]);
  return onceOnlyRpc('CreateVolume', args, (reply) => reply.skipWords(1).i32());
}

export function deleteVolume(transaction: number): Rpc<undefined> {
  return onceOnlyRpc('DeleteVolume', request(VolOp.DeleteVolume).u32(transaction), noResults);
}

/** Removes every trace of a volume, even one that cannot be attached. A read/write one takes its clones along. */
export function nukeVolume(partition: number, volume: number): Rpc<undefined> {
  return onceOnlyRpc('NukeVolume', request(VolOp.NukeVolume).words([partition, volume]), noResults);
}

export function setFlags(transaction: number, flags: number): Rpc<undefined> {
  return rpc('SetFlags', request(VolOp.SetFlags).words([transaction, flags]), noResults);
}

/** Makes a clone beside the transaction's volume. It is out of service until its flags are set. */
export function clone(transaction: number, id: number, type: VolumeType, name: string): Rpc<undefined> {
  const noPurge = 0;
  const args = request(VolOp.Clone).words([transaction, noPurge, typeNumber(type)]);
  return onceOnlyRpc('Clone', args.string(name).u32(id), noResults);
}

/** Brings an existing clone up to date. */
export function reClone(transaction: number, id: number): Rpc<undefined> {
  return onceOnlyRpc('ReClone', request(VolOp.ReClone).words([transaction, id]), noResults);
}

export function getName(transaction: number): Rpc<string> {
  const nameLimit = 256;
  return rpc('GetName', request(VolOp.GetName).u32(transaction), (reply) => reply.string(nameLimit));
}

export function getStatus(transaction: number): Rpc<VolumeStatus> {
  return rpc('GetStatus', request(VolOp.GetStatus).u32(transaction), (reply) => ({
    id: reply.u32(),
    type: VOLUME_TYPES[reply.skipWords(1).u32()],
    parentId: reply.u32(),
    cloneId: reply.u32(),
    backupId: reply.u32(),
    maxQuota: reply.skipWords(1).i32(),
    creationDate: reply.skipWords(2).u32(),
    updateDate: reply.skipWords(1).u32(),
  }));
}

export function setIdsTypes(transaction: number, identity: VolumeIdentity, backupId: number): Rpc<undefined> {
  const { name, type, parentId, cloneId } = identity;
  const args = request(VolOp.SetIdsTypes).u32(transaction).string(name);
  return rpc('SetIdsTypes', args.words([typeNumber(type), parentId, cloneId, backupId]), noResults);
}

/** Sets the creation date. */
export function setDate(transaction: number, date: number): Rpc<undefined> {
  return rpc('SetDate', request(VolOp.SetDate).words([transaction, date]), noResults);
}

export function setInfo(transaction: number, fields: VolumeFields): Rpc<undefined> {
  const keep = -1;
  const { maxQuota = keep, dayUse = keep, updateCounter = keep, creationDate = keep, updateDate = keep } = fields;
  // The server takes a whole volintInfo, and ignores its name and the ten words after that.
  const args = writeChars(request(VolOp.SetInfo).u32(transaction), '', VOLUME_NAME_CHARS);
  args.words(Array<number>(10).fill(0)).words([creationDate, 0, updateDate, 0, dayUse, 0, maxQuota, 0]);
  return rpc('SetInfo', args.words([keep, keep, keep, updateCounter, keep]), noResults);
}

/** Has the file server break the volume's callbacks, and tell clients that it has moved. */
export function setForwarding(transaction: number, address: string): Rpc<undefined> {
  return rpc('SetForwarding', request(VolOp.SetForwarding).words([transaction, wordOfAddress(address)]), noResults);
}

/** The bytes in a dump of what has changed since `fromDate`, or of everything if that is 0. */
export function getSize(transaction: number, fromDate: number): Rpc<number> {
  return rpc('GetSize', request(VolOp.GetSize).words([transaction, fromDate]), (reply) => reply.u64());
}

/** Writes a `restoreCookie`. */
export function writeIdentity(args: XdrWriter, { name, type, cloneId, parentId }: VolumeIdentity): XdrWriter {
  return writeChars(args, name, VOLUME_NAME_CHARS).words([typeNumber(type), cloneId, parentId]);
}

const serverWords = (address: string): number[] => [wordOfAddress(address), VOLSER_SERVICE.port, 1];

/**
 * Has the server send what has changed since `fromDate`, or everything if that is 0, straight to others. Returns each
 * destination's error, or 0.
 */
export function forwardMultiple(
  transaction: number,
  fromDate: number,
  to: readonly Destination[],
  identity: VolumeIdentity,
): Rpc<number[]> {
  const args = request(VolOp.ForwardMultiple).words([transaction, fromDate, to.length]);
  for (const each of to) args.words([each.transaction, ...serverWords(each.address)]);
  return onceOnlyRpc('ForwardMultiple', writeIdentity(args.u32(0), identity), (reply) => {
    reply.skipWords(1);
    return to.map(() => reply.i32());
  });
}
