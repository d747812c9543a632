import { constants } from 'node:os';
import type { Vos } from '../../admin/vos/context.js';
import { reasonOf } from '../../admin/vos/errors.js';
import { findVolume } from '../../admin/vos/names.js';
import { headersOf } from '../../admin/vos/reports.js';
import { exists, fetchRecord, typeIn } from '../../admin/vos/vldb/entries.js';
import { entryText, sitesText } from '../../admin/vos/vldb/entry-text.js';
import { EXTENDED, PLAIN, type InfoForm, type VolumeSummary } from '../../protocol/admin/volser-reports.js';
import { printJson } from '../admin/output.js';
import type { CommonValues } from '../admin/parameters.js';
import { entryJson, locationOf, lockText } from './entry-report.js';
import { Failure, runVos } from './run.js';
import { extendedText, formattedText, longText, problemText, volumeJson, type Location } from './volume-text.js';

type Values = CommonValues & { id: string; extended: boolean; format: boolean; json: boolean };

export function examine(values: Values): Promise<number> {
  const options = { status: Failure.general, volume: values.id };
  return runVos({ ...values, verbose: values.verbose && !values.json }, options, (vos) =>
    values.extended
      ? show(vos, { ...values, format: false }, EXTENDED, extendedText)
      : show(vos, values, PLAIN, values.format ? formattedText : longText),
  );
}

async function show<T extends VolumeSummary>(
  vos: Vos,
  { id: word, format, json }: Values,
  form: InfoForm<T>,
  textOf: (volume: T, at: Location) => string,
): Promise<number> {
  const say = (text: string) => json || vos.reporter.say(text);
  let status = 0;
  const fail = (text: string): void => {
    vos.reporter.warn(`${text}\n`);
    status = Failure.general;
  };

  const { id, name } = await findVolume(vos, word);
  vos.note(`Fetching VLDB entry for ${id} .. `);
  const record = await fetchRecord(vos, id, () => `Could not fetch the entry for volume number ${id} from VLDB `);
  vos.note('done\n');
  const isUnlisted = typeIn(record, id) === 'backup' && !exists(record, 'backup');

  const volumes: object[] = [];
  for await (const header of headersOf(vos, form, record, id)) {
    const at = await locationOf(vos, header.site);
    if ('volume' in header) {
      const { volume } = header;
      volumes.push(volumeJson(volume, at));
      if (format) say(textOf(volume, at) + (await entryText(vos, record)));
      else say(volume.state === 'ok' ? textOf(volume, at) : `${problemText(volume)}\n`);
      if (isUnlisted) fail(`Volume ${name} does not exist in VLDB`);
      continue;
    }
    fail(`Could not fetch the information about volume ${id} from the server\n${reasonOf(header.code)}`);
    if (header.code !== constants.errno.ENODEV) fail(`Error in vos examine command.\n${reasonOf(header.code)}`);
    else if (isUnlisted) fail(`Volume ${name} does not exist`);
    else fail(`Volume does not exist on server ${at.host} as indicated by the VLDB`);
    say('\n');
  }

  if (volumes.length === 0) {
    if (status === 0) fail(`Volume ${name} does not exist in VLDB\n`);
    fail('Dump only information from VLDB\n');
    say(`${record.name} \n`);
  }
  if (volumes.length === 0 || !format) say((await sitesText(vos, record)) + lockText(record));
  if (json) await printJson({ volumes, entry: await entryJson(vos, record) });
  return status;
}
