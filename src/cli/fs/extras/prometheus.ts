/** The daemon's counters in Prometheus's text format. As is its custom, a name that ends in `_total` is a counter. */
import type { ServerStats, Stats } from '../../../control/messages/reports.js';

type Metric<Source> = [name: string, help: string, value: (source: Source) => number];

const METRICS: Metric<Stats>[] = [
  ['uptime_seconds', 'Time since the serving process started', (stats) => stats.uptimeSeconds],
  ['restarts_total', 'Serving processes that were replaced', (stats) => stats.restarts],
  ['cache_size_bytes', 'Size of the cache', ({ cache }) => cache.sizeBytes],
  ['cache_used_bytes', 'Space in use in the cache', ({ cache }) => cache.usedBytes],
  ['dirty_bytes', 'Written and not yet stored', ({ cache }) => cache.dirtyBytes],
  ['status_entries', 'Files whose status is cached', ({ cache }) => cache.statusEntries],
  ['status_hits_total', 'Status found in the cache', ({ cache }) => cache.statusHits],
  ['status_misses_total', 'Status fetched', ({ cache }) => cache.statusMisses],
  ['directory_hits_total', 'Directories found in the cache', ({ cache }) => cache.directoryHits],
  ['directory_misses_total', 'Directories fetched', ({ cache }) => cache.directoryMisses],
  ['chunk_hits_total', 'Chunks that a read found in the cache', ({ cache }) => cache.chunkHits],
  ['chunk_misses_total', 'Chunks that a read waited for', ({ cache }) => cache.chunkMisses],
  ['chunks_evicted_total', 'Chunks dropped to make room', ({ cache }) => cache.chunksEvicted],
  ['chunks_damaged_total', 'Chunks found missing or altered', ({ cache }) => cache.chunksDamaged],
  ['fetched_bytes_total', 'Data fetched from file servers', ({ cache }) => cache.bytesFetched],
  ['stored_bytes_total', 'Data stored at file servers', ({ cache }) => cache.bytesStored],
  ['stores_failed_total', 'Stores that failed for good', ({ cache }) => cache.storesFailed],
  ['callbacks', 'Callbacks that are live', ({ cache }) => cache.liveCallbacks],
  ['callbacks_granted_total', 'Callbacks granted', ({ cache }) => cache.callbacksGranted],
  ['callbacks_broken_total', 'Callbacks broken', ({ cache }) => cache.callbacksBroken],
  ['pinned_bytes', 'Space that pins take in the cache', ({ offline }) => offline.pinnedBytes],
  ['offline_forced', 'Whether fs discon has set it offline', ({ offline }) => Number(offline.forcedSince !== null)],
  ['offline_volumes', 'Volumes that are wanted and out of reach', ({ offline }) => offline.volumes.length],
  ['offline_answers_total', 'Answers given as last seen', ({ offline }) => offline.served],
  ['rx_sent_packets_total', 'Packets sent', ({ rx }) => rx.packetsSent],
  ['rx_received_packets_total', 'Packets received', ({ rx }) => rx.packetsReceived],
  ['rx_sent_bytes_total', 'Bytes sent', ({ rx }) => rx.bytesSent],
  ['rx_received_bytes_total', 'Bytes received', ({ rx }) => rx.bytesReceived],
  ['rx_retransmissions_total', 'Packets sent again', ({ rx }) => rx.retransmissions],
  ['rx_malformed_packets_total', 'Packets refused', ({ rx }) => rx.malformed],
];

const SERVER_METRICS: Metric<ServerStats>[] = [
  ['server_up', 'Whether the server answers', ({ up }) => Number(up)],
  ['server_calls_total', 'Calls made', ({ calls }) => calls],
  ['server_failures_total', 'Calls that failed or were refused', ({ failures }) => failures],
  ['server_call_seconds_total', 'Time spent in calls', ({ totalMs }) => totalMs / 1000],
  ['server_rtt_seconds', 'Smoothed round trip', ({ rttMs }) => rttMs / 1000],
  ['server_retransmissions_total', 'Packets sent again', ({ retransmissions }) => retransmissions],
];

function family<Source>([name, help, value]: Metric<Source>, sources: [labels: string, Source][]): string[] {
  return [
    `# HELP afsd_${name} ${help}`,
    `# TYPE afsd_${name} ${name.endsWith('_total') ? 'counter' : 'gauge'}`,
    ...sources.map(([labels, source]) => `afsd_${name}${labels} ${value(source)}`),
  ];
}

export function prometheus(stats: Stats): string[] {
  const servers = stats.servers.map((server): [string, ServerStats] => [
    `{address="${server.address}",kind="${server.kind}",cell=${JSON.stringify(server.cell)}}`,
    server,
  ]);
  return [
    ...METRICS.flatMap((metric) => family(metric, [['', stats]])),
    ...SERVER_METRICS.flatMap((metric) => family(metric, servers)),
  ];
}
