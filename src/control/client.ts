/** The commands' side of the control socket. Keep it light: every command loads it. */
import { once } from 'node:events';
import { readlink } from 'node:fs/promises';
import { connect, type Socket } from 'node:net';
import { findSocket } from '../config/socket-path.js';
import { enterMount } from './local-path.js';
import type { Call } from './operations.js';
import { ControlError, MAX_REPLY_BYTES, PROTOCOL_VERSION, readLine, type ReplyLine } from './wire.js';

/** No operation was tried, because no daemon could be reached. */
export class NoDaemonError extends Error {}

/** Calls the daemon at `socketPath`. */
export function controlClient(socketPath: string = findSocket()): Call {
  return async (operation, ...[request]) => {
    const socket = await open(socketPath);
    try {
      socket.write(`${JSON.stringify({ version: PROTOCOL_VERSION, operation, request: request ?? {} })}\n`);
      const line = (await readLine(socket, MAX_REPLY_BYTES)) as ReplyLine;
      if ('error' in line) throw new ControlError(line.error.code, line.error.message);
      return line.reply as never;
    } finally {
      socket.destroy();
    }
  };
}

async function open(socketPath: string): Promise<Socket> {
  const socket = connect(socketPath);
  try {
    await once(socket, 'connect');
    return socket;
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new NoDaemonError(
      code === 'ENOENT' || code === 'ECONNREFUSED'
        ? `afsd is not running (nothing listens at ${socketPath}). Start it, or set AFSD_SOCKET to its socket.`
        : `cannot reach afsd at ${socketPath} (${code}). It may be another user's; AFSD_SOCKET names the one to use.`,
    );
  }
}

/**
 * Turns a path as the user gave it (bytes, as latin1) into one for an operation. Local links are followed here, with
 * the user's own permissions. Rejects with EINVAL if the path is not in AFS.
 */
export async function afsPath(path: string, mountDir: string): Promise<string> {
  if (path === '') throw new ControlError('ENOENT', 'the path is empty');
  const rest = await enterMount(
    path.startsWith('/') ? path : `${await readlink('/proc/self/cwd', 'latin1')}/${path}`,
    mountDir,
  );
  if (!rest) throw new ControlError('EINVAL', 'the path is not in AFS');
  return [mountDir, ...rest].join('/');
}
