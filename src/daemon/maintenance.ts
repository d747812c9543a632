import { buffers } from '../cache/buffer-pool.js';
import type { Server } from '../cell/servers/server.js';
import type { Vfs } from '../vfs/vfs.js';

const SECOND = 1000;
/** A NAT may forget a silent port within half a minute. */
const KEEP_ALIVE_MS = 20 * SECOND;
/**
 * A server that could not deliver a break keeps it until our next call, so these bound how long we stay unaware. The
 * first is OpenAFS's. The second applies while we are serving files on the strength of the server's callbacks.
 */
const IDLE_PROBE_MS = 600 * SECOND;
const RELIED_ON_PROBE_MS = 60 * SECOND;
/** For a dead server whose callbacks we may still hold, again as in OpenAFS. */
const DOWN_PROBE_MS = 30 * SECOND;
/** By now every callback of a server that we have stopped using has run out. */
const UNUSED_MS = 5 * 3600 * SECOND;
/** A dead server that nobody has wanted for this long is probed much less often. */
const UNWANTED_MS = 600 * SECOND;

/** The maintenance daemon: everything that is done by the clock. */
export class Maintenance {
  readonly #vfs: Vfs;
  readonly #timer: NodeJS.Timeout;

  constructor(vfs: Vfs) {
    this.#vfs = vfs;
    const { cache, tokens, pags, volumes, lasting } = vfs;
    const chores: [everySeconds: number, chore: () => void][] = [
      [1, () => cache.status.heartbeat()],
      [1, () => cache.writer.flushDue()],
      [1, () => pags.sweep()],
      [1, () => tokens.sweep()],
      [1, () => cache.runner.reach.sweep()],
      [1, () => this.#probeServers()],
      [KEEP_ALIVE_MS / SECOND, () => this.#keepInTouch()],
      [10, () => buffers.trim()],
      [10, () => lasting.trim()],
      [60, () => cache.status.expire()],
      [3600, () => volumes.refresh()],
    ];
    let seconds = 0;
    this.#timer = setInterval(() => {
      seconds++;
      for (const [everySeconds, chore] of chores) if (seconds % everySeconds === 0) chore();
    }, SECOND).unref();
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  #probeServers(): void {
    const { servers } = this.#vfs;
    for (const server of servers.list()) {
      const lastTried = Math.max(server.health.lastAnswerAt, server.health.lastSilenceAt);
      if (since(lastTried) >= probePause(server, servers.probeSeconds * SECOND)) void server.probe();
    }
  }

  #keepInTouch(): void {
    const { servers } = this.#vfs;
    for (const server of servers.list()) {
      server.sweep();
      if (!server.isDown && mayOweUsBreaks(server)) servers.endpoint.keepAlive(server);
    }
  }
}

export function probePause(server: Server, whileWantedMs: number): number {
  if (server.isDown && since(server.lastUsedAt) < UNWANTED_MS) return whileWantedMs;
  if (server.isDown) return mayOweUsBreaks(server) ? DOWN_PROBE_MS : UNWANTED_MS;
  if (!mayOweUsBreaks(server)) return Infinity;
  return server.isReliedOn ? RELIED_ON_PROBE_MS : IDLE_PROBE_MS;
}

function since(time: number): number {
  return Date.now() - time;
}

function mayOweUsBreaks(server: Server): boolean {
  return server.kind === 'file' && since(server.lastUsedAt) < UNUSED_MS;
}
