import { randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';

const CLAIM_HOST = 254;
const CLAIM_PORT = 7999;

/**
 * Picks a loopback /24 that no other sandbox uses, and returns its first three numbers, as in "127.80.3". AFS ports
 * are fixed, so servers can differ only by address. The claim is a bound socket: it ends with `signal` or the process.
 */
export async function claimSubnet(signal: AbortSignal): Promise<string> {
  for (;;) {
    // OpenAFS refuses to register addresses in 127.0.0.0/16.
    const subnet = `127.${randomInt(128, 255)}.${randomInt(256)}`;
    const claim = createSocket({ type: 'udp4', signal }).unref();
    try {
      await once(claim.bind({ address: `${subnet}.${CLAIM_HOST}`, port: CLAIM_PORT, exclusive: true }), 'listening');
      return subnet;
    } catch (error) {
      claim.close();
      if ((error as NodeJS.ErrnoException).code !== 'EADDRINUSE') throw error;
    }
  }
}

/** Whether some process has bound this UDP address, so that what is sent there waits to be read. */
export function boundUdp(address: string, port: number): boolean {
  const hex = (value: number, digits: number): string => value.toString(16).toUpperCase().padStart(digits, '0');
  const inHostOrder = new Uint32Array(Uint8Array.from(address.split('.'), Number).buffer)[0]!;
  return readFileSync('/proc/net/udp', 'latin1').includes(`: ${hex(inHostOrder, 8)}:${hex(port, 4)} `);
}
