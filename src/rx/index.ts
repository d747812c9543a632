/**
 * Rx, the RPC transport of AFS, with rxkad.
 *
 * An Endpoint owns the socket and hands each packet to a client Connection or to the Server. A Call on either side
 * is a Sender for one message and a Receiver for the other. They write through their connection's Link onto the
 * shared Wire, and keep what they learn of the path in the Peer.
 */
export type { PeerAddress } from './address.js';
export type { CallOptions } from './client-call.js';
export type { Connection } from './connection.js';
export type { ServerThreads } from './packets/debug.js';
export { Endpoint, type EarlierCall } from './endpoint.js';
export { ForgottenCallError, RxCode, RxError, StalledHandshakeError } from './errors.js';
export type { CallName } from './link.js';
export { CHANNELS } from './packets/packet.js';
export type { RxkadCredential } from './rxkad/rxkad.js';
