/** Answers to `rxdebug`. Anyone may ask, so they name no connection and no peer, and count no activity. */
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
    stats.write(DEBUG_VERSION, 14);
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
