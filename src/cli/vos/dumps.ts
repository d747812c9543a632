/** `vos dump`, `vos restore` and `vos size`. */
import { createInterface } from 'node:readline';
import type { Vos } from '../../admin/vos/context.js';
import { parseDumpDate } from '../../admin/vos/dumps/dump-dates.js';
import { dumpVolume, measureDump, type DumpRequest } from '../../admin/vos/dumps/dump.js';
import type { DateSource, Overwrite } from '../../admin/vos/dumps/restore-plan.js';
import { restoreVolume } from '../../admin/vos/dumps/restore.js';
import { VosError } from '../../admin/vos/errors.js';
import { checkNoSuffix, findPlace, findServer, findVolume, NAME_LIMIT, volumeName } from '../../admin/vos/names.js';
import { locate } from '../../admin/vos/vldb/entries.js';
import { DumpError } from '../../dump/format.js';
import { openDump, type DumpSource } from '../../dump/source.js';
import { parsePartition, partitionName } from '../../protocol/admin/partition.js';
import type { Place } from '../../protocol/admin/vl-admin.js';
import { printJson } from '../admin/output.js';
import type { DumpValues, RestoreValues, SizeValues } from './definitions/dumps.js';
import { diagnosed, Failure, runVos } from './run.js';

const OVERWRITES: Record<Overwrite, string[]> = { abort: ['a'], full: ['f'], incremental: ['i', 'inc', 'increment'] };
const DATE_SOURCES: Record<DateSource, string[]> = { dump: ['d'], keep: ['k'], new: ['n'] };

function choice<T extends string>(option: string, word: string | undefined, choices: Record<T, string[]>) {
  if (word === undefined) return undefined;
  const found = (Object.keys(choices) as T[]).find((name) => name === word || choices[name].includes(word));
  if (!found) throw new VosError(`vos: ${word} is not a valid argument to -${option}`);
  return found;
}

async function placeOf(vos: Vos, id: number, { server, partition: word }: SizeValues | DumpValues): Promise<Place> {
  if (server === undefined && word === undefined) return (await locate(vos, id)).place;
  if (server === undefined || word === undefined) {
    throw new VosError('Must specify both -server and -partition options');
  }
  const address = await findServer(server).catch(() => Promise.reject(new VosError('Invalid server name')));
  const partition = parsePartition(word);
  if (partition === undefined) throw new VosError('Invalid partition name');
  return { address, partition };
}

async function requestOf(vos: Vos, values: SizeValues | DumpValues): Promise<DumpRequest & { name: string }> {
  const { id, name } = await findVolume(vos, values.id);
  return { id, name, place: await placeOf(vos, id, values), fromDate: parseDumpDate(values.time ?? '0') };
}

export function size(values: SizeValues): Promise<number> {
  return runVos(values, { status: Failure.general, volume: values.id }, async (vos) => {
    const request = await requestOf(vos, values);
    const { name, id } = request;
    if (values.json) vos.reporter.say = (text) => vos.reporter.warn(text);
    else vos.reporter.say(`Volume: ${name}\n`);
    const dumpSize = values.dump ? await measureDump(vos, request).catch(diagnosed('size')) : undefined;
    if (values.json) await printJson({ name, id, dumpSize });
    else if (values.dump) vos.reporter.say(`dump_size: ${dumpSize}\n`);
  });
}

export async function dump(values: DumpValues): Promise<number> {
  const { file, clone, omitdirs: omitDirectories } = values;
  const status = await runVos(values, { status: Failure.general, volume: values.id }, async (vos) => {
    // Standard output may be the dump.
    vos.reporter.say = (text) => vos.reporter.warn(text);
    const request = await requestOf(vos, values);
    await dumpVolume(vos, { ...request, to: file || process.stdout, clone, omitDirectories }).catch(diagnosed('dump'));
    vos.reporter.say(`Dumped volume ${request.name} in ${file ? `file ${file}` : 'stdout '}\n`);
  });
  // Node would wait for a reader that has stopped.
  if (status !== 0 && process.stdout.writableLength > 0) process.exit(status);
  return status;
}

/** Gives the first line of standard input. */
function ask(vos: Vos, question: string): Promise<string> {
  vos.reporter.warn(question);
  return vos.cancellable(async (signal) => {
    const lines = createInterface({ input: process.stdin, signal });
    const first = await lines[Symbol.asyncIterator]().next();
    process.stdin.destroy();
    signal?.throwIfAborted();
    return first.done ? '' : first.value;
  });
}

function openInput(file: string | undefined): DumpSource {
  try {
    return openDump(file);
  } catch (error) {
    throw error instanceof DumpError ? error : new VosError(`Can't access file ${file}`);
  }
}

export function restore(values: RestoreValues): Promise<number> {
  const file = values.file || undefined;
  const work = async (vos: Vos): Promise<void> => {
    const id = values.id === undefined ? undefined : (await findVolume(vos, values.id)).id;
    const overwrite = choice('overwrite', values.overwrite, OVERWRITES);
    const creation = choice('creation', values.creation, DATE_SOURCES);
    const lastUpdate = choice('lastupdate', values.lastupdate, DATE_SOURCES);
    const place = await findPlace(vos, values.server, values.partition);
    const name = await volumeName(vos, values.name, { readWrite: true, rootOnly: true });
    if (name.length > NAME_LIMIT) throw new VosError(`vos: the name of the volume ${name} exceeds the size limit`);
    checkNoSuffix(name);
    // The VLDB would take it for an id.
    if (/^\d*$/.test(name)) throw new VosError(`Illegal volume name ${name}, should not be a number`);

    const input = openInput(file);
    const request = {
      ...{ place, name, id, overwrite, creation, lastUpdate },
      type: values.readonly ? ('ro' as const) : ('rw' as const),
      offline: values.offline,
      keepOldSite: values.nodelete,
      ask: file ? (question: string) => ask(vos, question) : undefined,
    };
    await restoreVolume(vos, request, input)
      .catch(diagnosed('restore'))
      .finally(() => input.close());
    vos.reporter.say(`Restored volume ${name} on ${values.server} ${partitionName(place.partition)}\n`);
  };
  return runVos(values, { status: Failure.early, volume: values.name }, (vos) =>
    work(vos).catch((error: unknown) => {
      if (!(error instanceof DumpError)) throw error;
      throw new VosError(`vos: cannot restore from ${file ?? 'standard input'}: ${error.message}`);
    }),
  );
}
