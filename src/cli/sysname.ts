import { controlClient } from '../control/client.js';
import { defaultSysname } from '../vfs/sysnames.js';
import { toJson } from './fs/bytes.js';
import { json } from './fs/definitions/shared.js';
import { defineCommand } from './syntax/definition.js';

function show(sysname: string, asJson: boolean): void {
  process.stdout.write(`${asJson ? toJson({ sysname }) : sysname}\n`, 'latin1');
}

export const sys = defineCommand({
  name: 'sys',
  summary: 'print what OpenAFS calls this kind of machine',
  parameters: { json },
  run: (values) => show(defaultSysname(), values.json),
});

export const livesys = defineCommand({
  name: 'livesys',
  summary: 'print the first name that @sys stands for',
  parameters: { json },
  run: async (values) => show((await controlClient()('readTunables')).sysnames[0]!, values.json),
});
