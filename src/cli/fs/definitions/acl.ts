import { defineCommand } from '../../syntax/definition.js';
import { json, path } from './shared.js';

const load = () => import('../acl.js');

/** These chose among a DFS directory's lists. An AFS directory has only one. */
const dfs = {
  id: { type: 'flag', hidden: true, help: 'ignored' },
  if: { type: 'flag', hidden: true, help: 'ignored' },
} as const;

export const aclCommands = [
  defineCommand({
    name: 'setacl',
    aliases: ['sa'],
    summary: "change a directory's access control list",
    parameters: {
      dir: { type: 'list', required: true, value: 'directory', help: 'the directories to change' },
      acl: {
        type: 'list',
        required: true,
        value: 'access list entries',
        help: 'users or groups, each with its rights',
      },
      clear: { type: 'flag', help: 'remove all entries first' },
      negative: { type: 'flag', help: 'change the negative rights' },
      recursive: { type: 'flag', help: 'change subdirectories too, stopping at mount points' },
      ...dfs,
    },
    run: async (values) => (await load()).setacl(values),
  }),
  defineCommand({
    name: 'listacl',
    aliases: ['la'],
    summary: "show a directory's access control list",
    parameters: { path, cmd: { type: 'flag', help: 'print it as fs setacl commands' }, json, ...dfs },
    run: async (values) => (await load()).listacl(values),
  }),
  defineCommand({
    name: 'copyacl',
    aliases: ['ca'],
    summary: "copy a directory's access control list to others",
    parameters: {
      fromdir: { type: 'single', required: true, value: 'source directory', help: 'where to copy from' },
      todir: { type: 'list', required: true, value: 'destination directory', help: 'where to copy to' },
      clear: { type: 'flag', help: "remove each destination's entries first" },
      ...dfs,
    },
    run: async (values) => (await load()).copyacl(values),
  }),
  defineCommand({
    name: 'cleanacl',
    summary: 'remove deleted users and groups from an access control list',
    parameters: { path, json },
    run: async (values) => (await load()).cleanacl(values),
  }),
  defineCommand({
    name: 'getcalleraccess',
    aliases: ['gca'],
    summary: 'show your access rights on a file',
    parameters: { path, json },
    run: async (values) => (await load()).getcalleraccess(values),
  }),
];
