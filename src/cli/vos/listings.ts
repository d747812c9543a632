/** `listvol` and `listvldb`, which may report on a whole cell. */
import type { Vos } from '../../admin/vos/context.js';
import { failing, VosError } from '../../admin/vos/errors.js';
import { volumeName } from '../../admin/vos/names.js';
import { Sorter } from '../../admin/vos/sorter.js';
import { allRecords } from '../../admin/vos/vldb/entries.js';
import { entryText } from '../../admin/vos/vldb/entry-text.js';
import { partitionName } from '../../protocol/admin/partition.js';
import { recordByName, type Place, type VldbRecord } from '../../protocol/admin/vl-admin.js';
import {
  EXTENDED,
  listVolumes,
  PLAIN,
  type InfoForm,
  type VolumeSummary,
} from '../../protocol/admin/volser-reports.js';
import { print } from '../admin/output.js';
import type { CommonValues } from '../admin/parameters.js';
import { toJson } from '../fs/bytes.js';
import { entryJson, locationOf, lockText } from './entry-report.js';
import { filterOf, placesOf, type Where } from './places.js';
import { diagnosed, Failure, runVos } from './run.js';
import * as text from './volume-text.js';

const WRITE_BYTES = 64 << 10;

/** Gathers items into large writes. With `json` they make an array, which a failure leaves open. */
class Output {
  #pending = '';
  #items = 0;

  constructor(
    private readonly vos: Vos,
    private readonly json: boolean,
  ) {}

  /** Text that JSON does without. */
  remark(remark: string): void {
    if (!this.json) this.#pending += remark;
  }

  async add(items: Iterable<string>): Promise<void> {
    for (const item of items) {
      this.#pending += this.json ? (this.#items++ === 0 ? '[' : ',') + item : item;
      if (this.#pending.length >= WRITE_BYTES) await this.flush();
    }
  }

  async flush(): Promise<void> {
    this.vos.signal?.throwIfAborted();
    const pending = this.#pending;
    this.#pending = '';
    await print(pending);
  }

  end(): Promise<void> {
    if (this.json) this.#pending += this.#items === 0 ? '[]\n' : ']\n';
    return this.flush();
  }
}

type Flags<Name extends string> = Record<Name, boolean>;
type VolumeValues = CommonValues &
  Where & { server: string } & Flags<'fast' | 'long' | 'quiet' | 'extended' | 'format' | 'json'>;

interface Layout<T extends VolumeSummary> {
  form: InfoForm<T>;
  item(volume: T, at: text.Location): string;
  /** Volumes that cannot be described are named after the rest, in this way. */
  problem?(volume: Pick<T, 'id' | 'state'>): string;
  totals?(counts: Record<'online' | 'offline' | 'busy' | 'unattachable', number>): string;
}

type AnyLayout = Layout<VolumeSummary>;

const framed = (body: string): string => `BEGIN_OF_ENTRY\n${body}END_OF_ENTRY\n`;

/** Types `item` by what the form reads. */
const layout = <T extends VolumeSummary>(form: InfoForm<T>, parts: Omit<Layout<NoInfer<T>>, 'form'>): AnyLayout => ({
  form,
  ...parts,
});

function layoutOf({ fast, long, extended, format, json }: VolumeValues): AnyLayout {
  if (json) {
    return layout<VolumeSummary>(extended ? EXTENDED : PLAIN, {
      item: (volume, at) =>
        toJson(
          fast
            ? { id: volume.id, server: at.host, address: at.address, partition: at.partition }
            : text.volumeJson(volume, at),
        ),
    });
  }
  if (extended && format) {
    return layout(EXTENDED, {
      item: (volume, at) => framed(volume.state === 'ok' ? text.formattedExtendedText(volume, at) : ''),
      problem: ({ id, state }) => `${state === 'busy' ? 'BUSY_VOL' : 'COULD_NOT_ATTACH'}\t${id}\n`,
      // In this layout OpenAFS counts only the volumes that it cannot describe.
      totals: ({ unattachable, busy }) =>
        `\nVOLUMES_ONLINE\t0\nVOLUMES_OFFLINE\t${unattachable}\nVOLUMES_BUSY\t${busy}\n`,
    });
  }
  if (extended) {
    return layout(EXTENDED, {
      item: (volume, at) => (volume.state === 'ok' ? text.extendedText(volume, at) : '\n'),
      problem: text.problemText,
      totals: ({ online, offline, unattachable, busy }) =>
        `\nTotal volumes: ${online} on-line, ${offline + unattachable} off-line, ${busy}  busyd\n\n`,
    });
  }
  if (format) return layout(PLAIN, { item: (volume, at) => `${framed(text.formattedText(volume, at))}\n` });
  if (fast) return layout(PLAIN, { item: ({ id }) => `${String(id).padEnd(10)}\n`, totals: () => '\n' });
  return layout(PLAIN, {
    item(volume, at) {
      if (volume.state !== 'ok') return long ? '\n' : '';
      return long ? text.longText(volume, at) : text.shortText(volume);
    },
    problem: text.problemText,
    totals: ({ online, offline, unattachable, busy }) =>
      `\nTotal volumes onLine ${online} ; Total volumes offLine ${offline + unattachable} ; Total busy ${busy}\n\n`,
  });
}

async function listPartition(vos: Vos, values: VolumeValues, place: Place, output: Output): Promise<void> {
  const { server, fast, quiet } = values;
  const chosen = layoutOf(values);
  const at = await locationOf(vos, place);
  const [items, problems] = [new Sorter(), new Sorter()];
  const totals = { online: 0, offline: 0, busy: 0, unattachable: 0 };
  const listing = listVolumes(chosen.form, place.partition, fast, (volume) => {
    const { id, name, state, online } = volume;
    const sortableId = String(id).padStart(10, '0');
    items.add(fast ? sortableId : name, chosen.item(volume, at));
    totals[state !== 'ok' ? state : online ? 'online' : 'offline']++;
    if (state !== 'ok' && chosen.problem) problems.add(state + sortableId, chosen.problem(volume));
  });
  const count = await vos
    .ask(place.address, listing)
    .catch(failing('Could not fetch the list of volumes from the server'))
    .catch(diagnosed('listvol'));
  if (!quiet) output.remark(`Total number of volumes on server ${server} partition ${at.partition}: ${count} \n`);
  await output.add(items.sorted());
  await output.add(problems.sorted());
  if (!quiet) output.remark(chosen.totals?.(totals) ?? '');
  await output.flush();
}

export function listvol(values: VolumeValues): Promise<number> {
  return runVos(values, { status: Failure.early }, async (vos) => {
    if (values.fast && values.extended) throw new VosError("vos: Can't use the -fast and -extended flags together");
    const output = new Output(vos, values.json);
    for (const place of await placesOf(vos, values, 'listvol')) await listPartition(vos, values, place, output);
    await output.end();
  });
}

type EntryValues = CommonValues & Where & { name?: string } & Flags<'locked' | 'quiet' | 'nosort' | 'json'>;

export function listvldb(values: EntryValues): Promise<number> {
  const { name, server, locked, quiet, nosort, json } = values;
  return runVos(values, { status: Failure.early, volume: name }, async (vos) => {
    const output = new Output(vos, json);
    const itemOf = async (record: VldbRecord): Promise<string> =>
      json ? toJson(await entryJson(vos, record)) : (await entryText(vos, record)) + lockText(record);
    if (name !== undefined) {
      if (locked) throw new VosError("vos: illegal use of '-locked' switch, need to specify server and/or partition");
      await output.add([await itemOf(await vos.read(recordByName(await volumeName(vos, name))))]);
      return output.end();
    }

    const filter = { ...(await filterOf(values)), locked };
    const servers = server === undefined ? 'all servers' : `server ${server}`;
    const partition = filter.partition === undefined ? '' : ` partition ${partitionName(filter.partition)}`;
    if (!quiet) output.remark(`VLDB entries for ${servers}${partition} ${locked ? 'which are locked:' : ''}\n`);
    await output.flush();
    const sorter = new Sorter();
    let count = 0;
    for await (const record of allRecords(vos, filter)) {
      count++;
      if (nosort) await output.add([await itemOf(record)]);
      else sorter.add(record.name, await itemOf(record));
    }
    await output.add(sorter.sorted());
    if (!quiet) output.remark(`\nTotal entries: ${count}\n`);
    await output.end();
  });
}
