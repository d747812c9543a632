import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { formatHost, parseHost } from '../address.js';
import { SLOT_SIZE, SLOT_WORDS, SOCKET_BUFFER_BYTES, type Socket, type SocketOptions } from './socket.js';

/** A socket on `node:dgram`, for where there is no binding. */
export async function openPortableSocket({ host, port, outgoing, inbox }: SocketOptions): Promise<Socket> {
  const socket = createSocket({
    type: 'udp4',
    recvBufferSize: SOCKET_BUFFER_BYTES,
    sendBufferSize: SOCKET_BUFFER_BYTES,
    // Addresses are numeric already, and the default look-up would put off every send until the next tick.
    lookup: (address, _options, found) => found(null, address, 4),
  });
  const listening = once(socket, 'listening');
  socket.bind({ address: formatHost(host), port, exclusive: true });
  try {
    await listening;
  } catch (error) {
    socket.close();
    throw error;
  }

  let batch: NodeJS.Immediate | undefined;
  const endBatch = (): void => {
    batch = undefined;
    inbox.endBatch();
  };
  socket.on('message', (bytes, from) => {
    if (!batch) {
      batch = setImmediate(endBatch);
      inbox.beginBatch();
    }
    inbox.datagram(bytes, 0, bytes.length > SLOT_SIZE ? 0 : bytes.length, parseHost(from.address), from.port);
  });
  // To Rx, an error on a bound UDP socket is one more lost packet.
  socket.on('error', () => undefined);

  const { bytes, table } = outgoing;
  return {
    port: socket.address().port,
    send(count) {
      for (let slot = 0; slot < count; slot++) {
        const start = slot * SLOT_SIZE;
        const row = slot * SLOT_WORDS;
        const datagram = Buffer.from(bytes.subarray(start, start + (table[row] ?? 0)));
        const toPort = table[row + 2];
        if (toPort) socket.send(datagram, toPort, formatHost(table[row + 1] ?? 0));
      }
    },
    close() {
      clearImmediate(batch);
      return new Promise((resolve) => socket.close(resolve));
    },
  };
}
