/**
 * The packets of `rxdebug`. Anyone may ask, so our answers name no connection and no peer, and count no activity.
 * We put one question ourselves, about a server's threads.
 */
import type { Packet } from './packet.js';

const VERSION_SIZE = 65;
const GET_STATS = 1;
const GET_CONNECTION = 2;
const GET_ALL_CONNECTIONS = 3;
const BAD_TYPE = -8;
const STATS_SIZE = 56;
const CONNECTION_SIZE = 176;
/** The last version of the debug protocol without Rx statistics and peer lists. */
const DEBUG_VERSION = 'L';
/** The first version that counts idle threads. */
const THREADS_VERSION = 'O';
/** Offsets in `struct rx_debugStats`. */
const STATS_AT = { version: 14, waitingCalls: 16, idleThreads: 20 };

export interface ServerThreads {
  readonly idle: number;
  /** The calls that have found none free. */
  readonly waitingCalls: number;
}

export function statsQuery(): Buffer {
  const query = Buffer.alloc(8);
  query.writeInt32BE(GET_STATS);
  return query;
}

/** Reads the answer to `statsQuery`. Undefined if it is cut short or does not say. */
export function readThreads({ bytes, start, length }: Packet): ServerThreads | undefined {
  if (length < STATS_SIZE || bytes[start + STATS_AT.version]! < THREADS_VERSION.charCodeAt(0)) return undefined;
  return {
    idle: bytes.readUInt32BE(start + STATS_AT.idleThreads),
    waitingCalls: bytes.readUInt32BE(start + STATS_AT.waitingCalls),
  };
}

export function versionBody(version: string): Buffer {
  const body = Buffer.alloc(VERSION_SIZE);
  body.write(version, 0, VERSION_SIZE - 1);
  return body;
}

/** Undefined if the query is cut short. */
export function debugBody({ bytes, start, length }: Packet): Buffer | undefined {
  if (length < 8) return undefined;
  const type = bytes.readInt32BE(start);
  if (type === GET_STATS) {
    const stats = Buffer.alloc(STATS_SIZE);
    stats.write(DEBUG_VERSION, STATS_AT.version);
    return stats;
  }
  if (type === GET_CONNECTION || type === GET_ALL_CONNECTIONS) {
    const endOfList = Buffer.alloc(CONNECTION_SIZE);
    endOfList.writeInt32BE(-1, 4); // The cid.
    return endOfList;
  }
  const refusal = Buffer.alloc(8);
  refusal.writeInt32BE(BAD_TYPE, 0);
  refusal.writeInt32BE(BAD_TYPE, 4);
  return refusal;
}
