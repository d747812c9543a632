/** The subcommands that make, change or delete one volume. */
import { backUpVolume } from '../../admin/vos/backup.js';
import type { Vos } from '../../admin/vos/context.js';
import { createVolume, makeClone } from '../../admin/vos/create.js';
import { failing, failureCode, VosError } from '../../admin/vos/errors.js';
import { setFields, setService, type Service } from '../../admin/vos/header.js';
import * as names from '../../admin/vos/names.js';
import { findPartition, findPlace, findServer, findVolume, isNumber, volumeName } from '../../admin/vos/names.js';
import { onlySite, removeVolume, zapBackup, zapVolume } from '../../admin/vos/remove.js';
import { renameVolume } from '../../admin/vos/rename.js';
import { fetchRecord, findRecord, homeOf, locate } from '../../admin/vos/vldb/entries.js';
import { partitionName } from '../../protocol/admin/partition.js';
import { recordByName } from '../../protocol/admin/vl-admin.js';
import { nukeVolume, VOLUME_NAME_CHARS } from '../../protocol/admin/volser.js';
import type { CommonValues } from '../admin/parameters.js';
import { parseCount, parseQuota } from './numbers.js';
import { filterOf, type Where } from './places.js';
import { diagnosed, exiting, Failure, runVos } from './run.js';

type OnVolume = CommonValues & { id: string };
type Placed = Required<Where>;

const DEFAULT_QUOTA = '5000';

const general = (volume?: string) => ({ status: Failure.general, volume });

/** The complaint ends as it does in OpenAFS, with no reason. */
export async function checkNameIsFree(vos: Vos, name: string, command: string): Promise<void> {
  names.checkNewName(name);
  if (await findRecord(vos, name))
    throw new VosError(`Volume ${name} already exists\nError in vos ${command} command.`);
}

function parseId(word: string | undefined, role: string): number | undefined {
  if (word === undefined) return undefined;
  if (!isNumber(word)) throw new VosError(`vos: Given ${role} ID ${word} should be numeric.`);
  return parseCount(word, 'vos: bad integer specified for volume ID.');
}

export function create(
  values: CommonValues & Placed & { name: string; maxquota?: string; id?: string; roid?: string },
) {
  const { server, name, maxquota = DEFAULT_QUOTA } = values;
  return runVos(values, general(), async (vos) => {
    const place = await findPlace(vos, server, values.partition, 'host');
    await checkNameIsFree(vos, name, 'create');
    const quota = parseQuota(maxquota, 'vos: bad integer specified for quota.');
    const volume = { name, quota, id: parseId(values.id, 'volume'), readOnlyId: parseId(values.roid, 'RO volume') };
    const id = await createVolume(vos, place, volume).catch(diagnosed('create'));
    vos.reporter.say(`Volume ${id} created on partition ${partitionName(place.partition)} of ${server}\n`);
  });
}

export function remove(values: OnVolume & Where): Promise<number> {
  const { server, partition } = values;
  return runVos(values, general(values.id), async (vos) => {
    const said = await filterOf(values);
    const named = server !== undefined && partition !== undefined && (await findPlace(vos, server, partition));
    const name = await volumeName(vos, values.id, { rootOnly: true });
    const id = await names.volumeId(vos, name, `Can't find volume name '${name}' in VLDB`);
    const place = named || (await onlySite(vos, id, name, said));
    await removeVolume(vos, place, id).catch(diagnosed('remove'));
    const host = await vos.reporter.hostName(place.address);
    vos.reporter.say(`Volume ${id} on partition ${partitionName(place.partition)} server ${host} deleted\n`);
  });
}

export function zap(values: OnVolume & Placed & { force: boolean; backup: boolean }): Promise<number> {
  const { server, partition, force } = values;
  return runVos(values, { status: force ? Failure.general : Failure.early, volume: values.id }, async (vos) => {
    const { id } = await findVolume(vos, values.id, { rootOnly: true });
    if (force) return nuke(vos, await findServer(server), findPartition(partition), id);
    const place = await findPlace(vos, server, partition, 'host');
    if (await findRecord(vos, id)) {
      vos.reporter.warn(`Warning: Entry for volume number ${id} exists in VLDB (but we're zapping it anyway!)\n`);
    }
    const backupId = values.backup && (await zapBackup(vos, place, id).catch(diagnosed('zap')));
    if (backupId) vos.reporter.say(`Backup Volume ${backupId} deleted\n`);
    await zapVolume(vos, place, id).catch(diagnosed('zap'));
    vos.reporter.say(`Volume ${id} deleted\n`);
  });
}

async function nuke(vos: Vos, address: string, partition: number, id: number): Promise<number> {
  vos.reporter.say(`vos: forcibly removing all traces of volume ${id}, please wait...`);
  try {
    await vos.call(address, nukeVolume(partition, id));
    vos.reporter.say('done.\n');
    return 0;
  } catch (error) {
    if (failureCode(error) === undefined) throw error;
    vos.reporter.say(`failed with code ${failureCode(error)}.\n`);
    return Failure.general;
  }
}

export function rename(values: CommonValues & { oldname: string; newname: string }): Promise<number> {
  const { newname } = values;
  return runVos(values, { status: Failure.early, volume: values.oldname }, async (vos) => {
    const name = await volumeName(vos, values.oldname, { readWrite: true });
    const { ids } = await vos.read(recordByName(name)).catch(failing(`vos: Could not find entry for volume ${name}`));
    names.checkNoSuffix(name);
    names.checkNewName(newname, 'new volume name');
    const rival = (await findRecord(vos, newname).catch(failing(`vos: Could not check entry for volume ${newname}`)))
      ?.ids.rw;
    if (rival !== undefined && rival !== ids.rw) {
      throw new VosError(
        `vos: Cannot rename volume ${name} (${ids.rw}) to ${newname}; volume ${newname} (${rival}) already exists`,
      );
    }
    await renameVolume(vos, ids.rw, newname).catch(diagnosed('rename'));
    vos.reporter.say(`Renamed volume ${name} to ${newname}\n`);
  });
}

export function backup(values: OnVolume): Promise<number> {
  return runVos(values, general(values.id), async (vos) => {
    const { id, name } = await findVolume(vos, values.id, { readWrite: true });
    const { record, type } = await locate(vos, id).catch(exiting(Failure.early));
    if (type !== 'rw') exiting(Failure.early)(new VosError(`${name} not RW volume`));
    await backUpVolume(vos, record).catch(diagnosed('backup'));
    vos.reporter.say(`Created backup volume for ${name} \n`);
  });
}

type CloneValues = OnVolume &
  Where & { toname?: string; toid?: string } & Record<'offline' | 'readonly' | 'readwrite', boolean>;

export function clone(values: CloneValues): Promise<number> {
  const { server, partition, toname, toid, offline, readonly, readwrite } = values;
  return runVos(values, general(values.id), async (vos) => {
    const { id, name } = await findVolume(vos, values.id);
    if ((server === undefined) !== (partition === undefined))
      throw new VosError('Must specify both -server and -partition options');
    const place = server === undefined ? (await locate(vos, id)).place : await findPlace(vos, server, partition!);
    if (toname !== undefined) names.checkHeaderName(toname, VOLUME_NAME_CHARS - 1);
    const cloneId = toid === undefined ? undefined : await names.volumeId(vos, toid);
    if (readonly && readwrite) throw new VosError('vos: cannot specify that a volume be -readwrite and -readonly');
    const type = readwrite ? 'rw' : readonly ? 'ro' : 'backup';
    await makeClone(vos, place, id, { type, offline, name: toname, id: cloneId }).catch(diagnosed('clone'));
    vos.reporter.say(`Created clone for volume ${name}\n`);
  });
}

export function setfields(values: OnVolume & { maxquota?: string; clearuse: boolean; clearVolUpCounter: boolean }) {
  const { maxquota, clearuse, clearVolUpCounter } = values;
  return runVos(values, general(values.id), async (vos) => {
    const { id, name } = await findVolume(vos, values.id, { readWrite: true });
    const unknown = `Could not fetch the entry for volume number ${id} from VLDB `;
    const record = await fetchRecord(vos, id, () => unknown);
    if (record.ids.rw !== id) throw new VosError(unknown);
    const home = homeOf(record);
    if (!home) throw new VosError(`Volume ${name} does not exist in VLDB\n`);
    if (maxquota === undefined && !clearuse && !clearVolUpCounter) throw new VosError('Nothing to set.');
    await setFields(vos, home, id, {
      maxQuota: maxquota === undefined ? undefined : parseQuota(maxquota, 'invalid quota value'),
      dayUse: clearuse ? 0 : undefined,
      updateCounter: clearVolUpCounter ? 0 : undefined,
    });
  });
}

function changeService(values: OnVolume & Placed, service: () => Service): Promise<number> {
  return runVos(values, general(values.id), async (vos) => {
    const place = { address: await findServer(values.server), partition: findPartition(values.partition) };
    await setService(vos, place, (await findVolume(vos, values.id)).id, service());
  });
}

export const online = (values: OnVolume & Placed): Promise<number> => changeService(values, () => ({ online: true }));

export function offline(values: OnVolume & Placed & { sleep?: string; busy: boolean }): Promise<number> {
  const { sleep, busy } = values;
  return changeService(values, () => {
    if (busy && sleep === undefined) throw new VosError('-sleep option must be used with -busy flag');
    const seconds = parseCount(sleep ?? '0', 'vos: bad integer specified for -sleep.');
    return { online: busy || seconds > 0, seconds, busy };
  });
}
