import { readFile, writeFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import type { ServerKind, ServerRank } from '../../control/messages/cells.js';
import { localPath, toJson } from './bytes.js';
import { attempt, call, codeOf, Complaint, errorText, findCell, needsRoot, show } from './daemon.js';
import { hostAddresses, hostName, hostNames } from './hosts.js';

const MAX_PROBE_SECONDS = 600;
const MAX_RANK = 65535;

async function probeInterval(text: string, json: boolean): Promise<number> {
  const asked = parseInt(text, 10) || 0;
  const warn = json ? console.error : console.log;
  if (asked < 0) warn('Warning: The negative -interval is ignored; treated as an inquiry');
  if (asked > MAX_PROBE_SECONDS) warn('Warning: The maximum -interval value is 10 mins (600 secs)');
  const { probeSeconds: before } = await call('readTunables');
  if (asked <= 0) {
    show(json, { interval: before }, () => [`The current down server probe interval is ${before} secs`]);
    return 0;
  }
  const interval = Math.min(asked, MAX_PROBE_SECONDS);
  try {
    await call('setTunables', { probeSeconds: interval });
  } catch (error) {
    if (codeOf(error) !== 'EACCES') throw error;
    warn('Must be root to change -interval');
    return 1;
  }
  show(json, { interval }, () => [
    `The new down server probe interval (${interval} secs) is now in effect (old interval was ${before} secs)`,
  ]);
  return 0;
}

export function checkservers(values: {
  cell?: string;
  all: boolean;
  fast: boolean;
  interval?: string;
  json: boolean;
}): Promise<number> {
  return attempt(async () => {
    if (values.interval !== undefined) return probeInterval(values.interval, values.json);
    let cell: string | undefined;
    if (values.cell !== undefined) cell = (await findCell(values.cell)).name;
    else if (!values.all) cell = (await call('describeDaemon')).thisCell;
    const { down } = await call('checkServers', { cell, fast: values.fast });
    const hosts = await hostNames(down);
    show(values.json, { down }, () => [
      down.length === 0
        ? 'All servers are running.'
        : `These servers unavailable due to network or server problems:  ${hosts.join(' ')}.`,
    ]);
    return down.length === 0 ? 0 : 1;
  });
}

const aboutFile =
  (path: string) =>
  (error: unknown): never => {
    throw new Complaint(codeOf(error), `${path}: ${errorText(error)}`);
  };

export function getserverprefs(values: {
  file?: string;
  numeric: boolean;
  vlservers: boolean;
  json: boolean;
}): Promise<number> {
  return attempt(async () => {
    const ranks = await call('listRanks', { kind: values.vlservers ? 'vl' : 'file' });
    const named = await Promise.all(
      ranks.map(async (each) => ({ ...each, host: values.numeric ? each.address : await hostName(each.address) })),
    );
    const text = values.json
      ? `${toJson(named)}\n`
      : named.map(({ host, rank }) => `${host.padEnd(50)} ${`${rank}`.padStart(5)}\n`).join('');
    if (values.file === undefined) process.stdout.write(text);
    else await writeFile(localPath(values.file), text, 'latin1').catch(aboutFile(values.file));
  });
}

/** `words` are hosts and ranks in turn. A pair that is wrong does not stop the others. */
async function setRanks(kind: ServerKind, words: string[]): Promise<number> {
  const ranks: ServerRank[] = [];
  let status = 0;
  for (let index = 0; index < words.length; index += 2) {
    const [host = '', rank = ''] = words.slice(index, index + 2);
    const isRank = /^\d+$/.test(rank);
    const addresses = isRank ? await hostAddresses(host) : [];
    if (addresses.length === 0) {
      console.error(isRank ? `${host}: couldn't resolve name.` : `${host}: needs a rank from 0 to ${MAX_RANK}.`);
      status = 1;
    }
    ranks.push(...addresses.map((address) => ({ address, rank: Math.min(Number(rank), MAX_RANK) })));
  }
  await call('setRanks', { kind, ranks }).catch(needsRoot);
  return status;
}

export function setserverprefs(values: {
  servers?: string[];
  vlservers?: string[];
  file?: string;
  stdin: boolean;
}): Promise<number> {
  const wordsOf = (bytes: Buffer): string[] => bytes.toString('latin1').match(/\S+/g) ?? [];
  return attempt(async () => {
    const { file, stdin, servers = [], vlservers } = values;
    let status = 0;
    if (file !== undefined) {
      status |= await setRanks('file', wordsOf(await readFile(localPath(file)).catch(aboutFile(file))));
    }
    if (stdin) status |= await setRanks('file', wordsOf(await buffer(process.stdin)));
    status |= await setRanks('file', servers);
    if (vlservers) status |= await setRanks('vl', vlservers);
    return status;
  });
}
