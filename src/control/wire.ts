/** The control socket carries one exchange per connection: a line of JSON each way. */
import type { Socket } from 'node:net';

/** Raised only when an existing operation changes in a way that an older peer would misread. */
export const PROTOCOL_VERSION = 1;
export const MAX_REQUEST_BYTES = 256 * 1024;
/** Holds the listing of the largest directory that AFS allows. */
export const MAX_REPLY_BYTES = 32 * 1024 * 1024;

export interface RequestLine {
  version: number;
  operation: string;
  request: unknown;
}

export type ReplyLine = { version: number } & ({ reply?: unknown } | { error: { code: string; message: string } });

/** A refused or failed operation. `code` is an errno name, as a pioctl would give. */
export class ControlError extends Error {
  constructor(
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

/** Resolves to the first line that arrives, parsed. */
export function readLine(socket: Socket, maxBytes: number): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const pieces: Buffer[] = [];
    let bytes = 0;
    const onData = (piece: Buffer): void => {
      const end = piece.indexOf('\n');
      pieces.push(end < 0 ? piece : piece.subarray(0, end));
      bytes += end < 0 ? piece.length : end;
      if (end < 0 && bytes <= maxBytes) return;
      socket.off('data', onData);
      if (bytes > maxBytes) return reject(new ControlError('E2BIG', `the message is over ${maxBytes} bytes`));
      try {
        resolve(JSON.parse(Buffer.concat(pieces).toString()));
      } catch {
        // The parser's own message quotes the text, which may hold a key.
        reject(new ControlError('EPROTO', 'the message is not JSON'));
      }
    };
    socket.on('data', onData);
    socket.on('error', reject);
    socket.once('close', () => reject(new ControlError('ECONNRESET', 'the connection to afsd closed early')));
  });
}
