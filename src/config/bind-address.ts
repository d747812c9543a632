import { networkInterfaces } from 'node:os';
import { parseAddress } from './names.js';
import { quote, splitComment, type TextFile } from './text-file.js';

/** What `-rxbind` binds to: the first address in NetInfo, or else on an interface, that NetRestrict does not list. */
export function chooseBindAddress(netInfo?: TextFile, netRestrict?: TextFile): string | undefined {
  const restricted = netRestrict ? addressesIn(netRestrict) : [];
  const candidates = netInfo
    ? addressesIn(netInfo)
    : Object.values(networkInterfaces())
        .flatMap((addresses) => addresses ?? [])
        .filter(({ family, internal }) => family === 'IPv4' && !internal)
        .map(({ address }) => address);
  return candidates.find((address) => !restricted.includes(address));
}

function addressesIn(file: TextFile): string[] {
  return file.lines.flatMap((line) => {
    const address = parseAddress(splitComment(line.text).words.join(' '));
    if (!address) file.warn(line, `skipped ${quote(line.text)}: a line is one IPv4 address of this machine`);
    return address ?? [];
  });
}
