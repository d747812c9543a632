import { lookup, lookupService } from 'node:dns/promises';
import { readFile } from 'node:fs/promises';
import { isIPv4 } from 'node:net';

/** The host's name, or the address if it has none. DNS cannot know a loopback address, so it is not asked. */
export async function hostName(address: string): Promise<string> {
  try {
    if (!address.startsWith('127.')) return (await lookupService(address, 0)).hostname;
    const lines = (await readFile('/etc/hosts', 'latin1')).split('\n');
    const entries = lines.map((line) => line.replace(/#.*/, '').trim().split(/\s+/));
    return entries.find(([listed]) => listed === address)?.[1] ?? address;
  } catch {
    return address;
  }
}

export const hostNames = (addresses: string[]): Promise<string[]> => Promise.all(addresses.map(hostName));

/** Empty if the host is unknown. */
export async function hostAddresses(host: string): Promise<string[]> {
  if (isIPv4(host)) return [host];
  if (/^[\d.]*$/.test(host)) return [];
  const found = await lookup(host, { family: 4, all: true }).catch(() => []);
  return [...new Set(found.map(({ address }) => address))];
}
