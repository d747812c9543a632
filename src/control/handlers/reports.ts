import type { Server } from '../../cell/servers/server.js';
import { diagnose } from '../diagnosis.js';
import type { ReportOperations, ServerStats, Stats } from '../messages/reports.js';
import { path } from '../shape.js';
import type { Handlers, Session } from './handler.js';

function serverStats({ address, kind, cell, isDown, counters, link }: Server): ServerStats {
  const { rttMs, retransmissions } = link;
  return { address, kind, cell: cell.name, up: !isDown, ...counters, rttMs, retransmissions };
}

function stats({ vfs: { cache, servers, lastSeen }, pins, keeper }: Session): Stats {
  const { reach } = cache.runner;
  const { counters, chunks, status, writer } = cache;
  return {
    pid: process.pid,
    restarts: keeper?.restarts ?? 0,
    uptimeSeconds: process.uptime(),
    cache: {
      sizeBytes: chunks.blocks * 1024,
      usedBytes: chunks.usedBlocks * 1024,
      dirtyBytes: writer.dirtyBytes,
      statusEntries: status.size,
      liveCallbacks: [...status.all()].filter((vnode) => status.isFresh(vnode)).length,
      ...counters,
    },
    rx: servers.endpoint.counters,
    servers: servers.list().map(serverStats),
    offline: {
      forcedSince: servers.offlineSince || null,
      volumes: reach
        .volumesOut()
        .map((volume) => ({ cell: volume.cell.name, name: volume.location.name, since: reach.outSince(volume) })),
      served: lastSeen.served,
      pinnedBytes: pins.room.used().bytes,
    },
  };
}

export const reportHandlers: Handlers<ReportOperations> = {
  stats: { request: {}, run: (_, session) => stats(session) },
  diagnose: { request: { path }, run: (request, session) => diagnose(session, request.path) },
};
