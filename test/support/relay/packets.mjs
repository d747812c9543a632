// What the relay needs to know of Rx packets. It shares no code with the client that it watches.

const HEADER_BYTES = 28;
const [DATA, ACK, ABORT, CHALLENGE, VERSION] = [1, 2, 4, 6, 13];
const [CLIENT_INITIATED, LAST] = [1, 4];
const PING = 6;

export const FILE_PORT = 7000;
export const PROTECTION_PORT = 7002;
export const LOCATION_PORT = 7003;

// prettier-ignore
const CALLS = {
  [FILE_PORT]: {
    130: 'FetchData', 131: 'FetchACL', 132: 'FetchStatus', 133: 'StoreData', 134: 'StoreACL', 135: 'StoreStatus',
    136: 'RemoveFile', 137: 'CreateFile', 138: 'Rename', 139: 'Symlink', 140: 'Link', 141: 'MakeDir', 142: 'RemoveDir',
    147: 'GiveUpCallBacks', 149: 'GetVolumeStatus', 150: 'SetVolumeStatus', 153: 'GetTime', 155: 'BulkStatus',
    156: 'SetLock', 157: 'ExtendLock', 158: 'ReleaseLock', 65536: 'InlineBulkStatus', 65537: 'FetchData64',
    65538: 'StoreData64', 65539: 'GiveUpAllCallBacks', 65540: 'GetCapabilities',
  },
  [PROTECTION_PORT]: { 504: 'NameToID', 505: 'IDToName' },
  [LOCATION_PORT]: {
    504: 'GetEntryByNameO', 514: 'ProbeServer', 519: 'GetEntryByNameN', 527: 'GetEntryByNameU', 533: 'GetAddrsU',
  },
};
// prettier-ignore
const CALLBACKS = {
  204: 'CallBack', 205: 'InitCallBackState', 206: 'Probe', 212: 'WhoAreYou', 213: 'InitCallBackState3',
  214: 'ProbeUuid', 65538: 'TellMeAboutYourself',
};

const typeOf = (packet) => packet[20];
const fromCaller = (packet) => (packet[21] & CLIENT_INITIATED) !== 0;
const isSecured = (packet) => packet[23] !== 0;
const channelOf = (packet) => packet.toString('hex', 0, 8);

/** For the first packet of a request: the call's channel, its number there, and its name. */
export function callOpenedBy(packet, port, toServer) {
  if (packet.length < HEADER_BYTES + 4 || typeOf(packet) !== DATA || !fromCaller(packet)) return undefined;
  if (packet.readUInt32BE(12) !== 1) return undefined;
  const opcode = packet.readUInt32BE(HEADER_BYTES);
  return {
    channel: channelOf(packet),
    number: packet.readUInt32BE(8),
    name: (toServer ? CALLS[port] : CALLBACKS)[opcode] ?? (isSecured(packet) ? 'sealed' : String(opcode)),
  };
}

export const isAbort = (packet) => typeOf(packet) === ABORT;

/** For an abort, or the last packet of a reply: the call's channel. */
export function channelFreedBy(packet) {
  const isLast = typeOf(packet) === DATA && !fromCaller(packet) && packet[21] & LAST;
  return isLast || isAbort(packet) ? channelOf(packet) : undefined;
}

/** Whether a server's packet answers a call. Challenges and pings do not: without them it would not run the call. */
export function isReply(packet) {
  if (fromCaller(packet) || typeOf(packet) === CHALLENGE) return false;
  return !(typeOf(packet) === ACK && packet[HEADER_BYTES + 16] === PING);
}

/** Of a packet on its way to a server: a version packet that asks for no answer. */
export const isKeepAlive = (packet) => typeOf(packet) === VERSION && !fromCaller(packet);

/** Replaces, in a volume location reply, each word that `addresses` maps to another. */
export function rewriteAddresses(packet, addresses) {
  if (typeOf(packet) !== DATA || isSecured(packet)) return;
  for (let at = HEADER_BYTES; at + 4 <= packet.length; at += 4) {
    const replacement = addresses.get(packet.readUInt32BE(at));
    if (replacement !== undefined) packet.writeUInt32BE(replacement, at);
  }
}
