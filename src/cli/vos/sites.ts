/** The subcommands that put a volume in other places. */
import type { Vos } from '../../admin/vos/context.js';
import { copyVolume } from '../../admin/vos/create.js';
import { VosError } from '../../admin/vos/errors.js';
import { checkRoom, moveVolume, WrongSiteError } from '../../admin/vos/move.js';
import {
  baseName,
  findPartition,
  findPlace,
  findServer,
  findVolume,
  volumeId,
  volumeName,
} from '../../admin/vos/names.js';
import { releaseVolume } from '../../admin/vos/release.js';
import { locate } from '../../admin/vos/vldb/entries.js';
import { addSite, removeSite } from '../../admin/vos/vldb/sites.js';
import { partitionName } from '../../protocol/admin/partition.js';
import type { Place } from '../../protocol/admin/vl-admin.js';
import type { CommonValues } from '../admin/parameters.js';
import type { Where } from './places.js';
import { diagnosed, exiting, Failure, runVos } from './run.js';
import { checkNameIsFree } from './volumes.js';

type OnVolume = CommonValues & { id: string };
type Journey = OnVolume &
  Record<'fromserver' | 'frompartition' | 'toserver' | 'topartition', string> & { live: boolean };

const placeText = (server: string, { partition }: Place): string => `${server} ${partitionName(partition)}`;

async function endsOf(vos: Vos, { fromserver, frompartition, toserver, topartition }: Journey) {
  return { from: await findPlace(vos, fromserver, frompartition), to: await findPlace(vos, toserver, topartition) };
}

export function move(values: Journey): Promise<number> {
  return runVos(values, { status: Failure.general, volume: values.id }, async (vos) => {
    const { id } = await findVolume(vos, values.id, { readWrite: true });
    const { from, to } = await endsOf(vos, values);
    await moveVolume(vos, { id, from, to, live: values.live }).catch((error: unknown) =>
      (error instanceof WrongSiteError ? diagnosed('move') : exiting(Failure.early))(error),
    );
    vos.reporter.say(
      `Volume ${id} moved from ${placeText(values.fromserver, from)} to ${placeText(values.toserver, to)} \n`,
    );
  });
}

export function copy(values: Journey & { toname: string; offline: boolean; readonly: boolean }): Promise<number> {
  const { toname: name, live, offline, readonly: readOnly } = values;
  return runVos(values, { status: Failure.general, volume: values.id }, async (vos) => {
    const { id } = await findVolume(vos, values.id);
    await checkNameIsFree(vos, name, 'copy');
    const { from, to } = await endsOf(vos, values);
    await checkRoom(vos, 'copy', { id, from, to }).catch(exiting(Failure.early));
    await copyVolume(vos, { id, from, to, live, name, offline, readOnly }).catch(exiting(Failure.early));
    const [source, target] = [placeText(values.fromserver, from), placeText(values.toserver, to)];
    vos.reporter.say(`Volume ${id} copied from ${source} to ${name} on ${target} \n`);
  });
}

export function release(values: OnVolume & { force: boolean; stayonline: boolean }): Promise<number> {
  return runVos(values, { status: Failure.general, volume: values.id }, async (vos) => {
    if (values.stayonline) throw new VosError('vos: -stayonline not supported');
    const { id, name } = await findVolume(vos, values.id, { readWrite: true });
    if ((await locate(vos, id)).type !== 'rw') throw new VosError(`${name} not a RW volume`);
    await releaseVolume(vos, id, values.force).catch(diagnosed('release'));
    vos.reporter.say(`Released volume ${name} successfully\n`);
  });
}

/** A replica's name stands for the read/write volume too. */
async function parentOf(vos: Vos, word: string): Promise<{ id: number; name: string }> {
  const name = await volumeName(vos, word, { readWrite: true });
  return { id: await volumeId(vos, baseName(name)), name };
}

export function addsite(values: OnVolume & Required<Where> & { roid?: string; valid: boolean }): Promise<number> {
  const { server, roid, valid } = values;
  return runVos(values, { status: Failure.early, volume: values.id }, async (vos) => {
    const { id, name } = await parentOf(vos, values.id);
    const invalid = () => `vos: invalid ro volume id '${roid}'`;
    const readOnlyId = roid === undefined ? undefined : await volumeId(vos, baseName(roid), invalid);
    const place = await findPlace(vos, server, values.partition);
    await addSite(vos, place, id, { readOnlyId, valid }).catch(diagnosed('addsite'));
    vos.reporter.say(`Added replication site ${placeText(server, place)} for volume ${name}\n`);
  });
}

export function remsite(values: OnVolume & Required<Where>): Promise<number> {
  return runVos(values, { status: Failure.early, volume: values.id }, async (vos) => {
    const { id, name } = await parentOf(vos, values.id);
    // The server is not asked, since it may be gone.
    const place = { address: await findServer(values.server), partition: findPartition(values.partition) };
    await removeSite(vos, place, id).catch(diagnosed('remsite'));
    vos.reporter.say(`Removed replication site ${placeText(values.server, place)} for volume ${name}\n`);
  });
}
