/** What a volume server tells anyone about its partitions, volumes and transactions. */
import { Abort, malformed } from '../errors.js';
import { request, rpc, type Rpc } from '../rpc.js';
import { VOLUME_TYPES, type VolumeType } from '../vl.js';
import { readChars, XdrReader } from '../xdr.js';
import { PARTITION_LIMIT, partitionName } from './partition.js';
import { VolOp, VOLUME_NAME_CHARS } from './volser.js';

/** Unless `state` is `ok`, only the id means anything. Sizes are in KiB, and dates in seconds since 1970. */
export interface VolumeSummary {
  name: string;
  id: number;
  type: VolumeType | undefined;
  backupId: number;
  parentId: number;
  cloneId: number;
  state: 'ok' | 'busy' | 'unattachable';
  copyDate: number;
  online: boolean;
  creationDate: number;
  accessDate: number;
  updateDate: number;
  backupDate: number;
  dayUse: number;
  fileCount: number;
  maxQuota: number;
  size: number;
}

export interface VolumeInfo extends VolumeSummary {
  needsSalvage: boolean;
  destroyMe: boolean;
  flags: number;
  minQuota: number;
  weekUse: number;
  updateCounter: number;
  spare: number;
}

export interface ExtendedVolumeInfo extends VolumeSummary {
  /** From the server's own network, those of them that were authenticated, and the same two from other networks. */
  reads: number[];
  writes: number[];
  /** Writes by the time since the last: up to a minute, ten minutes, an hour, a day, a week, and longer. */
  fileSameAuthor: number[];
  fileOtherAuthor: number[];
  directorySameAuthor: number[];
  directoryOtherAuthor: number[];
}

export interface TransactionReport {
  id: number;
  lastActive: number;
  created: number;
  returnCode: number;
  volume: number;
  partition: number;
  attach: number;
  volumeFlags: number;
  isDeleted: boolean;
  procedure: string;
  /** The call that is using the transaction now: the numbers of its next packets, and when the last ones passed. */
  call: { nextRead: number; nextSent: number; lastSent: number; lastReceived: number } | undefined;
}

/** The two forms in which a server describes a volume. */
export interface InfoForm<T extends VolumeSummary> {
  readonly listAll: 'ListVolumes' | 'XListVolumes';
  readonly listOne: 'ListOneVolume' | 'XListOneVolume';
  readonly bytes: number;
  readonly read: (reply: XdrReader) => T;
}

const VOK = 2;
const DESTROY_ME = 0xd3;
const STATES: Record<number, VolumeSummary['state']> = { [VOK]: 'ok', [Abort.VBUSY]: 'busy' };
const PATH_CHARS = 256;
const PROCEDURE_CHARS = 30;
const TRANSACTION_LIMIT = 4096;

const readByte = (reply: XdrReader): number => reply.u32() & 0xff;

const readHead = (reply: XdrReader) => ({
  name: readChars(reply, VOLUME_NAME_CHARS),
  id: reply.u32(),
  type: VOLUME_TYPES[reply.u32()],
  backupId: reply.u32(),
  parentId: reply.u32(),
  cloneId: reply.u32(),
  state: STATES[reply.u32()] ?? 'unattachable',
  copyDate: reply.u32(),
  online: readByte(reply) === 1,
});

const readUse = (reply: XdrReader) => ({
  creationDate: reply.u32(),
  accessDate: reply.u32(),
  updateDate: reply.u32(),
  backupDate: reply.u32(),
  dayUse: reply.i32(),
  fileCount: reply.i32(),
  maxQuota: reply.i32(),
  size: reply.i32(),
});

export const PLAIN: InfoForm<VolumeInfo> = {
  listAll: 'ListVolumes',
  listOne: 'ListOneVolume',
  bytes: (VOLUME_NAME_CHARS + 23) * 4,
  read: (reply) =>
    Object.assign(
      readHead(reply),
      { needsSalvage: readByte(reply) === 1, destroyMe: readByte(reply) === DESTROY_ME },
      readUse(reply),
      {
        flags: reply.u32(),
        minQuota: reply.u32(),
        weekUse: reply.u32(),
        updateCounter: reply.u32(),
        spare: reply.u32(),
      },
    ),
};

export const EXTENDED: InfoForm<ExtendedVolumeInfo> = {
  listAll: 'XListVolumes',
  listOne: 'XListOneVolume',
  bytes: (VOLUME_NAME_CHARS + 48) * 4,
  read: (reply) =>
    Object.assign(readHead(reply), readUse(reply), {
      reads: reply.words(4),
      writes: reply.words(4),
      fileSameAuthor: reply.words(6),
      fileOtherAuthor: reply.words(6),
      directorySameAuthor: reply.words(6),
      directoryOtherAuthor: reply.words(6),
    }),
};

/** The server answers ENODEV if the volume is not there. */
export function listOneVolume<T extends VolumeSummary>(form: InfoForm<T>, partition: number, volume: number): Rpc<T> {
  return rpc(form.listOne, request(VolOp[form.listOne]).words([partition, volume]), (reply) => {
    if (reply.u32() !== 1) throw malformed('volume listing: it does not hold one volume');
    return form.read(reply);
  });
}

/**
 * Hands over a partition's volumes as they arrive, since the server sends them all in one reply. Returns their number.
 * With `idsOnly` the server attaches none of them, and nothing but their ids means anything.
 */
export function listVolumes<T extends VolumeSummary>(
  form: InfoForm<T>,
  partition: number,
  idsOnly: boolean,
  take: (volume: T) => void,
): Rpc<number> {
  const args = request(VolOp[form.listAll]).words([partition, idsOnly ? 0 : 1]);
  return {
    name: form.listAll,
    repeatable: false,
    async invoke(send) {
      const record = Buffer.allocUnsafe(form.bytes);
      let count: number | undefined;
      let [filled, taken] = [0, 0];
      await send([args.finish()], (bytes, start, end) => {
        for (let at = start; at < end;) {
          const wanted = count === undefined ? 4 : form.bytes;
          const copied = bytes.copy(record, filled, at, Math.min(end, at + wanted - filled));
          at += copied;
          filled = (filled + copied) % wanted;
          if (filled > 0) break;
          if (count === undefined) count = record.readUInt32BE(0);
          else if (taken++ < count) take(form.read(new XdrReader(record)));
        }
      });
      if (taken !== count || filled > 0) throw malformed('volume listing: its length does not match its count');
      return count;
    },
  };
}

export function listPartitions(): Rpc<number[]> {
  return rpc('XListPartitions', request(VolOp.XListPartitions), (reply) =>
    reply.array(PARTITION_LIMIT, () => reply.i32()).filter((partition) => partition >= 0),
  );
}

/** In KiB. */
export function partitionSpace(partition: number): Rpc<{ free: number; total: number }> {
  return rpc('PartitionInfo64', request(VolOp.PartitionInfo64).string(partitionName(partition)), (reply) => {
    // After two names, a descriptor and the usable size. The field that is called minFree holds the total.
    const sizes = reply.skipWords(2 * PATH_CHARS + 3).fixed(16);
    return { free: Number(sizes.readBigInt64BE(0)), total: Number(sizes.readBigInt64BE(8)) };
  });
}

function readTransaction(reply: XdrReader): TransactionReport {
  const report = {
    id: reply.i32(),
    lastActive: reply.u32(),
    created: reply.u32(),
    returnCode: reply.i32(),
    volume: reply.u32(),
    partition: reply.u32(),
    attach: reply.u32() & 0xffff,
    volumeFlags: readByte(reply),
    isDeleted: readByte(reply) !== 0,
    procedure: readChars(reply, PROCEDURE_CHARS),
  };
  const hasCall = reply.u32() !== 0;
  const call = { nextRead: reply.u32(), nextSent: reply.u32(), lastSent: reply.u32(), lastReceived: reply.u32() };
  return { ...report, call: hasCall ? call : undefined };
}

export function monitor(): Rpc<TransactionReport[]> {
  return rpc('Monitor', request(VolOp.Monitor), (reply) => reply.array(TRANSACTION_LIMIT, readTransaction));
}
