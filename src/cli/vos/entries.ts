/** The subcommands that change only the VLDB. */
import type { Vos } from '../../admin/vos/context.js';
import { failing, VosError } from '../../admin/vos/errors.js';
import { findPlace, findServer, findVolume, isPath, volumeName } from '../../admin/vos/names.js';
import { allRecords, removeRecord } from '../../admin/vos/vldb/entries.js';
import { Sync, type OnChange } from '../../admin/vos/vldb/sync.js';
import { partitionName } from '../../protocol/admin/partition.js';
import { releaseLock, setLock } from '../../protocol/admin/vl-admin.js';
import type { CommonValues } from '../admin/parameters.js';
import { runOrReport, type DryRunValues } from './dry-run.js';
import { entryJson } from './entry-report.js';
import { filterOf, placesOf, type Where } from './places.js';
import { carryingOn, diagnosed, exiting, Failure, runVos } from './run.js';

type OnVolume = CommonValues & { id: string };

/** What `delentry` exits with when its options do not go together. */
const MISUSE = 254;

export function lock(values: OnVolume): Promise<number> {
  return runVos(values, { status: Failure.early, volume: values.id }, async (vos) => {
    const { id, name } = await findVolume(vos, values.id, { readWrite: true });
    await vos.change(setLock(id, 'delete')).catch(failing(`Could not lock VLDB entry for volume ${name}`));
    vos.reporter.say(`Locked VLDB entry for volume ${name}\n`);
  });
}

export function unlock(values: OnVolume): Promise<number> {
  return runVos(values, { status: Failure.early, volume: values.id }, async (vos) => {
    const { id, name } = await findVolume(vos, values.id, { readWrite: true });
    vos.note('Binding to the VLDB server\n');
    const complaint = `Could not unlock the entry for volume number ${id} in VLDB `;
    await vos.change(releaseLock(id)).catch(failing(complaint)).catch(diagnosed('unlock'));
    vos.note('VLDB updated\n');
    vos.reporter.say(`Released lock on vldb entry for volume ${name}\n`);
  });
}

export function unlockvldb(values: CommonValues & Where): Promise<number> {
  const { server } = values;
  return runVos(values, { status: Failure.early }, async (vos) => {
    const filter = await filterOf(values);
    if (server !== undefined && values.partition !== undefined) await findPlace(vos, server, values.partition);
    let [locked, failed] = [0, 0];
    for await (const { name, ids } of allRecords(vos, { ...filter, locked: true })) {
      locked++;
      const unlocking = vos.change(releaseLock(ids.rw)).catch(failing(`Could not unlock entry for volume ${name}`));
      if (!(await carryingOn(vos, unlocking))) failed++;
    }
    const partition = filter.partition === undefined ? '' : `partition ${partitionName(filter.partition)}`;
    const done = 'Unlocked all the VLDB entries for volumes on';
    if (failed > 0) vos.reporter.say(`Could not lock ${failed} VLDB entries of ${locked} locked entries\n`);
    else if (server !== undefined) vos.reporter.say(`${done} server ${server} ${partition}\n`);
    else if (partition) vos.reporter.say(`${done} ${partition} on all servers\n`);
  });
}

type DeleteValues = DryRunValues & Where & { id?: string[]; prefix?: string; noexecute: boolean };

function misuseOf({ id, prefix, server, partition }: DeleteValues): string | undefined {
  const hasFilter = [prefix, server, partition].some((value) => value !== undefined);
  if (id) return hasFilter ? 'You cannot use -server, -partition, or -prefix with the -id argument' : undefined;
  if (!hasFilter) return 'You must specify an option';
  if (server !== undefined) return undefined;
  return `You must provide -server with the ${partition === undefined ? '-prefix' : '-partition'} argument`;
}

export function delentry(values: DeleteValues): Promise<number> {
  const isDryRun = values.dryrun || values.noexecute;
  const options = { status: Failure.general, volume: values.id?.find(isPath) };
  return runOrReport({ ...values, dryrun: isDryRun }, options, async (vos, report) => {
    const misuse = misuseOf(values);
    if (misuse) exiting(MISUSE)(new VosError(misuse));
    return values.id ? deleteNamed(vos, values.id, isDryRun, report) : deleteMatching(vos, values, isDryRun, report);
  });
}

/** As in OpenAFS, a name that is not there is reported and is no failure. */
async function deleteNamed(vos: Vos, words: string[], isDryRun: boolean, report?: unknown[]): Promise<number> {
  const names = [];
  for (const word of words) names.push(await volumeName(vos, word, { readWrite: true, rootOnly: true }));
  let [deleted, failed] = [0, 0];
  for (const name of names) {
    const finding = findVolume(vos, name);
    if (!(await carryingOn(vos, finding))) continue;
    if (isDryRun) {
      report?.push(name);
      vos.reporter.say(`Would have deleted VLDB entry for ${name} \n`);
      continue;
    }
    const complaint =
      `Could not delete entry for volume ${name}\n` +
      'You must specify a RW volume name or ID (the entire VLDB entry will be deleted)';
    if (await carryingOn(vos, removeRecord(vos, (await finding).id).catch(failing(complaint)))) deleted++;
    else failed++;
  }
  vos.reporter.say(`Deleted ${deleted} VLDB entries\n`);
  return failed > 0 ? Failure.general : 0;
}

async function deleteMatching(vos: Vos, values: DeleteValues, isDryRun: boolean, report?: unknown[]): Promise<void> {
  const { server, prefix } = values;
  const filter = await filterOf(values);
  const partition = filter.partition === undefined ? '' : `partition ${partitionName(filter.partition)} `;
  const prefixed = prefix === undefined ? '' : `which are prefixed with ${prefix} `;
  vos.reporter.say(`Deleting VLDB entries for server ${server} ${partition}${prefixed}\n`);
  let [deleted, failed] = [0, 0];
  for await (const { name, ids } of allRecords(vos, filter)) {
    if (!name.startsWith(prefix ?? '')) vos.note(`Omitting to delete ${name} due to prefix ${prefix} mismatch\n`);
    else if (report) report.push(name);
    else if (isDryRun) vos.reporter.say(`Would have deleted VLDB entry for ${name} \n`);
    else if (await carryingOn(vos, removeRecord(vos, ids.rw))) {
      deleted++;
      vos.note(`Deleted VLDB entry for ${name} \n`);
    } else {
      failed++;
      vos.reporter.say(`Could not delete VLDB entry for  ${name}\n`);
    }
  }
  vos.reporter.say(`----------------------\nTotal VLDB entries deleted: ${deleted}; failed to delete: ${failed}\n`);
}

const reportingChanges =
  (vos: Vos, report: unknown[]): OnChange =>
  async (...records) => {
    const [before, after] = await Promise.all(records.map(async (record) => (record ? entryJson(vos, record) : null)));
    report.push({ before, after });
  };

export function syncvldb(values: DryRunValues & Where & { volume?: string }): Promise<number> {
  const { server, partition, volume, dryrun } = values;
  const verbose = values.verbose || (dryrun && volume !== undefined);
  return runOrReport({ ...values, verbose }, { status: Failure.early, volume }, async (vos, report) => {
    if (server === undefined && partition !== undefined)
      throw new VosError('The -partition option requires a -server option');
    if (server === undefined && volume === undefined) {
      throw new VosError('Without a -volume option, the -server option is required');
    }
    const places = server === undefined ? [] : await placesOf(vos, { server, partition }, 'syncvldb', 'host');
    const name = volume === undefined ? undefined : await volumeName(vos, volume, { readWrite: true });
    const sync = new Sync(vos, dryrun, report && reportingChanges(vos, report));
    await (name === undefined ? sync.volumes(places) : sync.oneVolume(name, places)).catch(diagnosed('syncvldb'));
    const what = name === undefined ? '' : ` volume ${name}`;
    const state = server === undefined ? '' : ` with state of server ${server}`;
    const part = partition === undefined ? '' : ` partition ${partitionName(places[0]!.partition)}\n`;
    vos.reporter.say(`VLDB${what} synchronized${state}${part}\n`);
  });
}

export function syncserv(values: DryRunValues & Where & { server: string }): Promise<number> {
  const { server, partition, dryrun } = values;
  const verbose = values.verbose || dryrun;
  return runOrReport({ ...values, verbose }, { status: Failure.early }, async (vos, report) => {
    const place = partition === undefined ? undefined : await findPlace(vos, server, partition, 'host');
    const filter = place ?? { address: await findServer(server, 'host') };
    await new Sync(vos, dryrun, report && reportingChanges(vos, report))
      .entries(filter)
      .catch(failing('Error in vos syncserv command.'));
    const part = place ? ` partition ${partitionName(place.partition)}` : '';
    vos.reporter.say(`Server ${server}${part} synchronized with VLDB\n`);
  });
}
