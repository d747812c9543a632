/** The subcommands that OpenAFS lacks. They yield, so that its abbreviations keep their meaning. */
import { defineCommand } from '../../syntax/definition.js';
import { json, path } from './shared.js';

export const extraCommands = [
  defineCommand({
    name: 'stats',
    // Scripts may use this abbreviation, which `storebehind` would otherwise take.
    aliases: ['st'],
    yields: true,
    summary: 'show hit rates, traffic and the health of servers',
    parameters: {
      watch: { type: 'flag', help: 'show them again every second' },
      json,
      prometheus: { type: 'flag', help: "print Prometheus's text format" },
    },
    run: async (values) => (await import('../extras/stats.js')).stats(values),
  }),
  defineCommand({
    name: 'prefetch',
    yields: true,
    summary: 'bring files and trees into the cache',
    parameters: { path, json },
    run: async (values) => (await import('../extras/warming.js')).prefetch(values),
  }),
  defineCommand({
    name: 'cached',
    yields: true,
    summary: 'show how much of a file or tree is in the cache',
    parameters: { path, json },
    run: async (values) => (await import('../extras/warming.js')).cached(values),
  }),
  defineCommand({
    name: 'doctor',
    yields: true,
    summary: 'find out why a file cannot be read',
    parameters: { path: { ...path, type: 'single', help: 'the file (default: ., or the home cell)' }, json },
    run: async (values) => (await import('../extras/doctor.js')).doctor(values),
  }),
  defineCommand({
    name: 'rescue',
    yields: true,
    summary: 'list, retry, export or discard writes that a server refused',
    parameters: {
      action: { type: 'single', value: 'list|retry|export|discard', help: 'what to do (default: list)' },
      id: { type: 'list', value: 'id', help: 'which writes, as list shows them' },
      to: { type: 'single', value: 'path', help: 'the new file to export to' },
      all: { type: 'flag', help: 'all of your rescued writes' },
      force: { type: 'flag', help: 'retry even if the file has changed since' },
      json,
    },
    run: async (values) => (await import('../extras/rescue.js')).rescue(values),
  }),
];
