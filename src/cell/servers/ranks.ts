import { randomInt } from 'node:crypto';
import { networkInterfaces } from 'node:os';
import { wordOfAddress } from '../../protocol/address.js';

const SAME_HOST = 5000;
const SAME_SUBNET = 20000;
const SAME_NETWORK = 30000;
const ELSEWHERE = 40000;
const SPREAD = 16;

/** The mask of the class A, B or C network that an address is in. */
function classMask(address: number): number {
  const first = address >>> 24;
  return first < 128 ? 0xff000000 : first < 192 ? 0xffff0000 : 0xffffff00;
}

/** A server's rank by how near its address is to ours, with a little chance to spread clients over equal servers. */
export function defaultRank(address: string, interfaces = networkInterfaces()): number {
  const theirs = wordOfAddress(address);
  const ranks = Object.values(interfaces)
    .flatMap((addresses) => addresses ?? [])
    .filter(({ family }) => family === 'IPv4')
    .map((ours) => {
      const difference = wordOfAddress(ours.address) ^ theirs;
      if (difference === 0) return SAME_HOST;
      if ((difference & wordOfAddress(ours.netmask)) === 0) return SAME_SUBNET;
      return (difference & classMask(theirs)) === 0 ? SAME_NETWORK : ELSEWHERE;
    });
  return Math.min(ELSEWHERE, ...ranks) + randomInt(SPREAD);
}
