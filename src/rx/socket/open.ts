import { rxBinding } from '../../native/rx.js';
import { openBatchedSocket } from './batched.js';
import { openPortableSocket } from './portable.js';
import type { Socket, SocketOptions } from './socket.js';

const PORT_UNAVAILABLE = ['EADDRINUSE', 'EACCES'];

/** Binds the first free one of `ports` with the best kind of socket at hand. */
export async function openSocket(ports: readonly number[], options: Omit<SocketOptions, 'port'>): Promise<Socket> {
  const binding = rxBinding();
  let failure: unknown = new Error('no UDP port was named');
  for (const port of ports) {
    if (port !== (port & 0xffff)) throw new Error(`${port} is not a UDP port`);
    try {
      const chosen = { ...options, port };
      return binding ? openBatchedSocket(binding, chosen) : await openPortableSocket(chosen);
    } catch (error) {
      failure = error;
      if (!PORT_UNAVAILABLE.includes((error as NodeJS.ErrnoException).code ?? '')) break;
    }
  }
  throw failure;
}
