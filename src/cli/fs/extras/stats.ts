/** `fs stats`. The table, the live view, the JSON and the Prometheus text are all made from one reply. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { ServerStats, Stats } from '../../../control/messages/reports.js';
import { toJson } from '../bytes.js';
import { attempt, call } from '../daemon.js';
import { fixed, humanBytes, localTime, percent, table } from '../numbers.js';
import { prometheus } from './prometheus.js';

const WATCH_MS = 1000;
const HOME_AND_CLEAR = '\x1b[H\x1b[J';

function hitRate(hits: number, misses: number): string {
  return hits + misses === 0 ? '-' : `${fixed(percent(hits, hits + misses), 0, 1)}%`;
}

function serverRow(server: ServerStats): string[] {
  const { address, kind, cell, up, calls, failures, totalMs, rttMs, retransmissions } = server;
  const times = [calls > 0 ? totalMs / calls : 0, rttMs].map((ms) => ms.toFixed(1));
  return [address, kind, cell, up ? 'up' : 'DOWN', `${calls}`, `${failures}`, ...times, `${retransmissions}`];
}

function offlineRows({ offline: { forcedSince, volumes, served, pinnedBytes } }: Stats): string[][] {
  return [
    ...(pinnedBytes > 0 ? [['Pinned', humanBytes(pinnedBytes)]] : []),
    ...(forcedSince === null ? [] : [['Offline', `set by fs discon, since ${localTime(forcedSince)}`]]),
    ...volumes.map(({ name, cell, since }) => ['Offline', `${name} in ${cell}, since ${localTime(since)}`]),
    ...(served > 0 ? [['As last seen', `${served} answers`]] : []),
  ];
}

/** Rates are over the time since `before`, or since the start. */
function summary(now: Stats, before?: Stats): string[] {
  const { cache, rx, servers } = now;
  const seconds = now.uptimeSeconds - (before?.uptimeSeconds ?? 0);
  const moved = (counter: 'bytesFetched' | 'bytesStored'): string => {
    const rate = (cache[counter] - (before?.cache[counter] ?? 0)) / seconds;
    return `${humanBytes(cache[counter])}, ${humanBytes(rate)}/s ${before ? 'now' : 'on average'}`;
  };
  const fullness = `${fixed(percent(cache.usedBytes, cache.sizeBytes), 0)}%`;
  const hits = [
    `data ${hitRate(cache.chunkHits, cache.chunkMisses)}`,
    `status ${hitRate(cache.statusHits, cache.statusMisses)}`,
    `directories ${hitRate(cache.directoryHits, cache.directoryMisses)}`,
  ];
  const totals = [
    ['Running', `${Math.round(now.uptimeSeconds)} s${now.restarts > 0 ? `, since restart ${now.restarts}` : ''}`],
    ['Cache', `${humanBytes(cache.usedBytes)} of ${humanBytes(cache.sizeBytes)} (${fullness})`],
    ['Hit rates', hits.join(', ')],
    ['Dirty', `${humanBytes(cache.dirtyBytes)}, ${cache.storesFailed} stores failed`],
    ['Fetched', moved('bytesFetched')],
    ['Stored', moved('bytesStored')],
    ['Callbacks', `${cache.liveCallbacks} live, ${cache.callbacksGranted} granted, ${cache.callbacksBroken} broken`],
    ['Packets', `${rx.packetsReceived} received, ${rx.packetsSent} sent, ${rx.retransmissions} resent`],
    ...offlineRows(now),
  ];
  const heading = ['Server', 'Kind', 'Cell', 'State', 'Calls', 'Failed', 'Call ms', 'RTT ms', 'Resent'];
  return [...table(totals, 2), ...(servers.length > 0 ? ['', ...table([heading, ...servers.map(serverRow)], 4)] : [])];
}

export function stats(values: { watch: boolean; json: boolean; prometheus: boolean }): Promise<number> {
  if (values.json && values.prometheus) throw new Error('give -json or -prometheus, not both.');
  return attempt(async () => {
    for (let before: Stats | undefined; ; await sleep(WATCH_MS)) {
      const now = await call('stats');
      // A new server counts from 0.
      const earlier = before?.pid === now.pid ? before : undefined;
      const lines = values.json ? [toJson(now)] : values.prometheus ? prometheus(now) : summary(now, earlier);
      const separator = process.stdout.isTTY ? HOME_AND_CLEAR : before ? '\n' : '';
      console.log(`${values.watch && !values.json ? separator : ''}${lines.join('\n')}`);
      if (!values.watch) return;
      before = now;
    }
  });
}
