import { defineCommand } from '../../syntax/definition.js';
import { json, numeric } from './shared.js';

const load = () => import('../cells.js');
const loadServers = () => import('../servers.js');

const cell = { type: 'list', required: true, value: 'cell name', help: 'the cells' } as const;
const name = { type: 'single', required: true, value: 'cell name', help: "the cell's full name" } as const;

export const cellCommands = [
  defineCommand({
    name: 'wscell',
    summary: "name this workstation's home cell",
    parameters: { json },
    run: async (values) => (await load()).wscell(values),
  }),
  defineCommand({
    name: 'listcells',
    summary: 'list the known cells and their database servers',
    parameters: { numeric, json },
    run: async (values) => (await load()).listcells(values),
  }),
  defineCommand({
    name: 'newcell',
    // The AFS 3 manual's abbreviation, which newalias would make ambiguous.
    aliases: ['n'],
    summary: 'add a cell, or replace its database servers',
    parameters: {
      name,
      servers: { type: 'list', required: true, value: 'host', help: 'its database servers' },
      linkedcell: { type: 'single', value: 'cell name', help: 'where to look for volumes that it lacks' },
    },
    run: async (values) => (await load()).newcell(values),
  }),
  defineCommand({
    name: 'listaliases',
    summary: 'list the aliases of cells',
    parameters: { json },
    run: async (values) => (await load()).listaliases(values),
  }),
  defineCommand({
    name: 'newalias',
    summary: 'give a cell an alias',
    parameters: { alias: { type: 'single', required: true, value: 'alias name', help: 'the new name' }, name },
    run: async (values) => (await load()).newalias(values),
  }),
  defineCommand({
    name: 'getcellstatus',
    summary: "show whether a cell's setuid programs work",
    parameters: { cell, json },
    run: async (values) => (await load()).getcellstatus(values),
  }),
  defineCommand({
    name: 'setcell',
    summary: "allow or forbid a cell's setuid programs",
    parameters: {
      cell,
      suid: { type: 'flag', help: 'allow them' },
      nosuid: { type: 'flag', help: 'forbid them (the default)' },
    },
    run: async (values) => (await load()).setcell(values),
  }),
  defineCommand({
    name: 'checkservers',
    summary: 'find the file servers that are down',
    parameters: {
      cell: { type: 'single', value: 'cell name', help: 'the cell to check (default: the home cell)' },
      all: { type: 'flag', help: 'check every cell' },
      fast: { type: 'flag', help: 'say what is known, without probing' },
      interval: { type: 'single', value: 'seconds', help: 'set how often down servers are probed; 0 shows it' },
      json,
    },
    run: async (values) => (await loadServers()).checkservers(values),
  }),
  defineCommand({
    name: 'getserverprefs',
    aliases: ['gp'],
    summary: 'show the ranks of servers',
    parameters: {
      file: { type: 'single', value: 'path', help: 'write to this file' },
      numeric,
      vlservers: { type: 'flag', help: 'show database servers, not file servers' },
      json,
    },
    run: async (values) => (await loadServers()).getserverprefs(values),
  }),
  defineCommand({
    name: 'setserverprefs',
    aliases: ['sp'],
    summary: 'set the ranks of servers; the lowest is preferred',
    parameters: {
      servers: { type: 'list', takesRest: true, value: 'host and rank', help: 'file servers, each with its rank' },
      vlservers: { type: 'list', value: 'host and rank', help: 'database servers, each with its rank' },
      file: { type: 'single', value: 'path', help: 'read file servers and ranks from this file' },
      stdin: { type: 'flag', help: 'read file servers and ranks from standard input' },
    },
    run: async (values) => (await loadServers()).setserverprefs(values),
  }),
];
