import { isIPv4 } from 'node:net';

export interface PeerAddress {
  /** Dotted IPv4. */
  address: string;
  port: number;
}

/** Gives the address as a signed 32-bit word, the form in which packets carry it without allocating. */
export function parseHost(address: string): number {
  if (!isIPv4(address)) throw new Error(`"${address}" is not an IPv4 address`);
  return address.split('.').reduce((host, part) => (host << 8) | Number(part), 0);
}

export function formatHost(host: number): string {
  return `${host >>> 24}.${(host >>> 16) & 255}.${(host >>> 8) & 255}.${host & 255}`;
}
