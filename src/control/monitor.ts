import { createSocket, type Socket } from 'node:dgram';
import type { Cache } from '../cache/cache.js';

const MONITOR_PORT = 2106;
const REPORTS = { fetch: 'fetch$Fetching', store: 'store$Storing' };

/** Tells the host that `fs monitor` names of each fetch and store, in one datagram each. Lost ones stay lost. */
export class Monitor {
  #target: { address: string; socket: Socket } | undefined;

  constructor(transfers: Cache['transfers']) {
    transfers.on('transfer', (kind, vnode) => {
      if (!this.#target) return;
      const report = Buffer.from(`${REPORTS[kind]} ${vnode.lastName ?? vnode.key}\n`, 'latin1');
      this.#target.socket.send(report, MONITOR_PORT, this.#target.address);
    });
  }

  get address(): string | null {
    return this.#target?.address ?? null;
  }

  set address(address: string | null) {
    this.#target?.socket.close();
    this.#target = address === null ? undefined : { address, socket: createSocket('udp4').on('error', () => {}) };
  }
}
