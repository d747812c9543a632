/** From the words that name a server, a partition or a volume to the thing itself. */
import { lookup } from 'node:dns/promises';
import { isIPv4 } from 'node:net';
import { hostname } from 'node:os';
import { afsPath, controlClient } from '../../control/client.js';
import { parsePartition } from '../../protocol/admin/partition.js';
import { recordById, recordByName, type Place } from '../../protocol/admin/vl-admin.js';
import { listPartitions } from '../../protocol/admin/volser-reports.js';
import { messageOf } from '../../protocol/errors.js';
import { SUFFIXES } from '../../protocol/vl.js';
import type { Vos } from './context.js';
import { adding, failing, VosError, type Complaint } from './errors.js';
import { typeIn } from './vldb/entries.js';

/** What leaves room for `.readonly` in a volume's header. */
export const NAME_LIMIT = 22;
/** What the VLDB takes. */
const LONGEST_NAME = 64;
const ROOT_VNODE = 1;

export const baseName = (name: string): string => name.replace(/\.(readonly|backup)$/, '');
export const isNumber = (word: string): boolean => /^\d+$/.test(word);

/** OpenAFS counts only 127.0.0.0/16 as loopback. Such an address would mean another machine to each client. */
const isLoopback = (address: string): boolean => address.startsWith('127.0.');

export async function addressesOf(host: string): Promise<string[]> {
  if (/^[\d.]*$/.test(host)) return isIPv4(host) ? [host] : [];
  const found = await lookup(host, { family: 4, all: true }).catch(() => []);
  return found.map(({ address }) => address);
}

/** @param noun what the command's complaint calls it. */
export async function findServer(word: string, noun: 'server' | 'host' = 'server'): Promise<string> {
  let addresses = await addressesOf(word);
  if (!isIPv4(word) && addresses.length > 0 && addresses.every(isLoopback)) addresses = await addressesOf(hostname());
  const address = addresses.find((each) => !isLoopback(each));
  if (!address) throw new VosError(`vos: ${noun} '${word}' not found in host table`);
  return address;
}

export function findPartition(word: string): number {
  const partition = parsePartition(word);
  if (partition === undefined) throw new VosError(`vos: could not interpret partition name '${word}'`);
  return partition;
}

export function partitionsOf(vos: Vos, address: string): Promise<number[]> {
  return vos.ask(address, listPartitions()).catch(failing('Could not fetch the list of partitions from the server'));
}

/** Asks the server whether it has the partition. */
export async function findPlace(vos: Vos, server: string, word: string, noun?: 'server' | 'host'): Promise<Place> {
  const address = await findServer(server, noun);
  const partition = findPartition(word);
  if ((await partitionsOf(vos, address).catch(adding())).includes(partition)) return { address, partition };
  throw new VosError(`vos : partition ${word} does not exist on the server`);
}

/** No volume's name holds a slash. */
export const isPath = (word: string): boolean => word === '.' || word === '..' || word.includes('/');

/** Asks the daemon where a file is. */
export async function locatePath(path: string): Promise<{ cell: string; volume: number; vnode: number }> {
  try {
    const call = controlClient();
    const { mountDir } = await call('describeDaemon');
    const location = await call('locateFile', { path: await afsPath(path, mountDir) });
    if (location.servers.length === 0) throw new Error('it is in no volume');
    return location;
  } catch (error) {
    throw new VosError(`vos: cannot find the volume of '${path}': ${messageOf(error)}`);
  }
}

/** How to read a path. */
export interface PathUse {
  /** It stands for the read/write volume, even if it leads to a replica or a backup. */
  readWrite?: boolean;
  /** It must be the volume's top directory. This is for the commands that destroy, lest they be taken for `rm`. */
  rootOnly?: boolean;
}

/** Gives the name of the volume that a path is in. Any other word comes back as it is. */
export async function volumeName(vos: Vos, word: string, { readWrite, rootOnly }: PathUse = {}): Promise<string> {
  if (!isPath(word)) {
    if (word.length > LONGEST_NAME) throw new VosError(`vos: '${word}' is too long to be the name of a volume`);
    return word;
  }
  const { cell, volume, vnode } = await locatePath(word);
  if (cell !== vos.session.cell.name) {
    throw new VosError(`vos: '${word}' is in the cell ${cell}, not in ${vos.session.cell.name}`);
  }
  const record = await vos.read(recordById(volume)).catch(failing());
  const name = record.name + (readWrite ? '' : SUFFIXES[typeIn(record, volume)]);
  if (rootOnly && vnode !== ROOT_VNODE) {
    throw new VosError(`vos: '${word}' is only a part of the volume ${name}; name the volume or its top directory`);
  }
  return name;
}

/** Takes a name or a number, and asks the VLDB only about a name. */
export async function volumeId(vos: Vos, name: string, complaint?: Complaint): Promise<number> {
  let id = Number(name);
  if (!isNumber(name)) {
    const { ids } = await vos.read(recordByName(baseName(name))).catch(failing(complaint));
    id = name.endsWith(SUFFIXES.ro) ? ids.ro : name.endsWith(SUFFIXES.backup) ? ids.backup : ids.rw;
  }
  if (id === 0 || id >= 2 ** 32) throw new VosError(`vos: can't find volume '${name}'`);
  return id;
}

/** Takes a name, a number or a path. `name` is what to call the volume in messages. */
export async function findVolume(vos: Vos, word: string, use?: PathUse): Promise<{ id: number; name: string }> {
  const name = await volumeName(vos, word, use);
  return { id: await volumeId(vos, name), name };
}

/** @param role what the complaint about its length calls it. */
export function checkHeaderName(name: string, limit: number, role = 'name of the root volume'): void {
  if (name.length > limit) throw new VosError(`vos: the ${role} ${name} exceeds the size limit of ${limit}`);
  if (/^\d*$/.test(name)) throw new VosError(`Illegal volume name ${name}, should not be a number`);
}

/** For a volume that gets an entry. */
export function checkNewName(name: string, role?: string): void {
  checkHeaderName(name, NAME_LIMIT, role);
  checkNoSuffix(name);
}

export function checkNoSuffix(name: string): void {
  if (baseName(name) !== name)
    throw new VosError(`Illegal volume name ${name}, should not end in .readonly or .backup`);
}
