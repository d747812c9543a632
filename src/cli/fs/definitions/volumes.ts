import { defineCommand } from '../../syntax/definition.js';
import { json, path } from './shared.js';

const load = () => import('../volumes.js');
const loadMountPoints = () => import('../mount-points.js');

const human = { type: 'flag', help: 'show sizes with units' } as const;
const max = { type: 'single', value: 'kbytes', help: 'the quota in KiB, or with M, G or T; 0 for none' } as const;
const dir = { type: 'list', required: true, value: 'directory', help: 'the mount points' } as const;

export const volumeCommands = [
  defineCommand({
    name: 'examine',
    aliases: ['lv', 'listvol'],
    summary: "show the status of a file's volume",
    parameters: { path, json },
    run: async (values) => (await load()).examine(values),
  }),
  defineCommand({
    name: 'listquota',
    aliases: ['lq'],
    summary: "show a volume's quota and use",
    parameters: { path, human, json },
    run: async (values) => (await load()).listquota(values),
  }),
  defineCommand({
    name: 'quota',
    summary: "show the percentage used of a volume's quota",
    parameters: { path, json },
    run: async (values) => (await load()).quota(values),
  }),
  defineCommand({
    name: 'diskfree',
    aliases: ['df'],
    summary: "show the disk space of a volume's partition",
    parameters: { path, human, json },
    run: async (values) => (await load()).diskfree(values),
  }),
  defineCommand({
    name: 'setquota',
    aliases: ['sq'],
    summary: "set a volume's quota",
    parameters: {
      path: { ...path, type: 'single', help: 'a file in the volume (default: .)' },
      max: { ...max, required: true },
    },
    run: async (values) => (await load()).setvol({ path: [values.path ?? '.'], max: values.max }),
  }),
  defineCommand({
    name: 'setvol',
    aliases: ['sv'],
    summary: 'set the quota and messages of volumes',
    parameters: {
      path,
      max,
      offlinemsg: { type: 'single', value: 'offline message', help: 'why the volume is offline' },
      motd: { type: 'single', yields: true, value: 'message of the day', help: "today's servers discard it" },
    },
    run: async (values) => (await load()).setvol(values),
  }),
  defineCommand({
    name: 'getfid',
    summary: "show a file's fid",
    parameters: { path, json },
    run: async (values) => (await load()).getfid(values),
  }),
  defineCommand({
    name: 'whereis',
    summary: 'name the servers that hold a file',
    parameters: { path, json },
    run: async (values) => (await load()).whereis(values),
  }),
  defineCommand({
    name: 'whichcell',
    summary: 'name the cell that holds a file',
    parameters: { path, json },
    run: async (values) => (await load()).whichcell(values),
  }),
  defineCommand({
    name: 'lsmount',
    summary: 'show the volume that a mount point names',
    parameters: { dir, json },
    run: async (values) => (await loadMountPoints()).lsmount(values),
  }),
  defineCommand({
    name: 'mkmount',
    summary: 'make a mount point for a volume',
    parameters: {
      dir: { ...dir, type: 'single', help: 'the mount point to make' },
      vol: { type: 'single', required: true, value: 'volume name', help: 'the volume, or cell:volume' },
      cell: { type: 'single', value: 'cell name', help: 'name this cell in the mount point' },
      rw: { type: 'flag', help: 'always lead to the read/write volume' },
      fast: { type: 'flag', help: 'do not check that the volume exists' },
      root: { type: 'flag', yields: true, help: 'insist on a cellular mount point' },
    },
    run: async (values) => (await loadMountPoints()).mkmount(values),
  }),
  defineCommand({
    name: 'rmmount',
    summary: 'remove a mount point',
    parameters: { dir },
    run: async (values) => (await loadMountPoints()).rmmount(values),
  }),
  defineCommand({
    name: 'flushmount',
    summary: 'drop a mount point from the cache',
    parameters: { path: { ...path, help: dir.help } },
    run: async (values) => (await loadMountPoints()).flushmount(values),
  }),
];
