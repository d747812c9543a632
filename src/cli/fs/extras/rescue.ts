/** `fs rescue`: what to do with writes that a server refused. */
import { createReadStream } from 'node:fs';
import { open, rm, writeFile, type FileHandle } from 'node:fs/promises';
import type { RescueSummary } from '../../../control/messages/rescues.js';
import { localPath } from '../bytes.js';
import { call, codeOf, errorText, show } from '../daemon.js';
import { humanBytes } from '../numbers.js';

const PIECE_BYTES = 1024 * 1024;

interface Values {
  action?: string;
  id?: string[];
  to?: string;
  all: boolean;
  force: boolean;
  json: boolean;
}

function list(rescues: RescueSummary[], json: boolean): void {
  const dated = rescues.map((rescue) => ({ ...rescue, time: new Date(rescue.time).toISOString() }));
  show(json, dated, () =>
    dated.length === 0
      ? ['You have no rescued writes.']
      : dated.map(({ id, time, bytes, path, reason, held }) => {
          const why = held ? `${reason}; held while the file is open` : reason;
          return `${id}  ${time}  ${humanBytes(bytes)}  ${path} (${why})`;
        }),
  );
}

async function copyExtents({ id, extents }: RescueSummary, file: FileHandle): Promise<void> {
  let position = 0;
  for (const extent of extents) {
    for (let done = 0; done < extent.length;) {
      const length = Math.min(PIECE_BYTES, extent.length - done);
      const bytes = Buffer.from(await call('readRescue', { id, position: position + done, length }), 'base64');
      done += (await file.write(bytes, 0, length, extent.offset + done)).bytesWritten;
    }
    position += extent.length;
  }
}

/** The file as it would have been. If the rest of it is no longer to be had, only the rescued bytes, each in place. */
async function exportTo(rescue: RescueSummary, target: string): Promise<string> {
  const file = await open(localPath(target), 'wx', 0o600).catch((error: unknown) => {
    throw Object.assign(new Error(`${target}: ${errorText(error)}`), { code: codeOf(error) });
  });
  try {
    const whole = await call('rescueFits', { id: rescue.id }).catch(() => false);
    if (whole) await writeFile(file, createReadStream(localPath(rescue.path)));
    await copyExtents(rescue, file);
    await file.close();
    return whole ? `exported to ${target}` : `exported to ${target}, without the parts that had been stored`;
  } catch (error) {
    await file.close();
    await rm(localPath(target));
    throw error;
  }
}

function actionOf({ action, to, force }: Values, count: number): (rescue: RescueSummary) => Promise<string> {
  switch (action) {
    case 'retry':
      return ({ id, path }) => call('retryRescue', { id, force }).then(() => `stored in ${path}`);
    case 'discard':
      return ({ id }) => call('discardRescue', { id }).then(() => 'discarded');
    case 'export':
      if (to === undefined || count !== 1) throw new Error('export takes one id, and -to with a new file.');
      return (rescue) => exportTo(rescue, to);
    default:
      throw new Error(`'${action}' is not one of list, retry, export and discard.`);
  }
}

export async function rescue(values: Values): Promise<number> {
  const rescues = await call('listRescues');
  const named = values.id ?? [];
  const strangers = named.filter((id) => !rescues.some((each) => each.id === id));
  const listing = values.action === undefined || values.action === 'list';
  // Oldest first, whatever order they were named in, since a later write must win.
  const chosen = rescues.filter(({ id }) => values.all || named.includes(id) || (listing && !values.id));
  for (const id of strangers) console.error(`fs: you have no rescued write ${id}`);
  let status = strangers.length > 0 ? 1 : 0;
  if (listing) {
    list(chosen, values.json);
    return status;
  }

  const act = actionOf(values, values.all ? rescues.length : named.length);
  if (!values.id && !values.all) throw new Error(`say which to ${values.action}, by id or with -all.`);
  const outcomes: object[] = [];
  for (const each of chosen) {
    try {
      const result = await act(each);
      outcomes.push({ id: each.id, result });
      if (!values.json) console.log(`${each.id}: ${result}`);
    } catch (error) {
      const { message } = error as Error;
      outcomes.push({ id: each.id, error: { code: codeOf(error), message } });
      console.error(`fs: ${each.id} is kept: ${message}`);
      status = 1;
    }
  }
  show(values.json, outcomes, () => []);
  return status;
}
