import fc from 'fast-check';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { fsSuite } from '../../src/cli/fs/suite.js';
import { defineCommand } from '../../src/cli/syntax/definition.js';
import { commandsOf } from '../../src/cli/syntax/help.js';
import { runCommand, runSuite } from '../../src/cli/syntax/run.js';
import { canonicalWords, matches } from '../../src/cli/syntax/words.js';

let printed;
let received;

beforeEach(() => {
  printed = '';
  received = undefined;
  vi.spyOn(console, 'log').mockImplementation((line) => (printed += `${line}\n`));
  vi.spyOn(console, 'error').mockImplementation((line) => (printed += `${line}\n`));
  vi.spyOn(process.stdout, 'write').mockImplementation((text) => Boolean((printed += text)));
});
afterEach(() => vi.restoreAllMocks());

const tool = defineCommand({
  name: 'tool',
  summary: 'a sample',
  trailing: 'command',
  parameters: {
    dir: { type: 'list', required: true, help: 'where' },
    max: { type: 'single', help: 'how much' },
    acl: { type: 'list', help: 'who' },
    clear: { type: 'flag', help: 'first empty it' },
    'clear-all': { type: 'flag', yields: true, help: 'first empty all' },
  },
  run: (values, trailing) => void (received = { ...values, trailing }),
});

test.each([
  ['a 5 u rl', { dir: ['a'], max: '5', acl: ['u', 'rl'], clear: false }],
  ['-d a b -a u rl -c', { dir: ['a', 'b'], acl: ['u', 'rl'], clear: true, 'clear-all': false }],
  ['a -clear- 5', { dir: ['a'], max: '5', clear: false, 'clear-all': true }],
  ['--dir=a=b --max -1 -dir c', { dir: ['a=b', 'c'], max: '-1' }],
  ['a -- ls -l -help -- x', { dir: ['a'], trailing: ['ls', '-l', '-help', '--', 'x'] }],
])('reads %s', async (line, values) => {
  expect(await runCommand(tool, line.split(' '))).toBe(0);
  expect(received).toMatchObject(values);
});

test('a required flag is met by being given, and a chosen list takes the values left', () => {
  const words = (name, line) => canonicalWords(matches(name, commandsOf(fsSuite))[0], line.split(' '), 'fs help');
  expect(words('uuid', '-g')).toEqual(['--generate']);
  expect(words('setserverprefs', 'a 1')).toEqual(['--servers=a', '--servers=1']);
});

test('a value reaches the command unchanged', async () => {
  const value = fc.string({ unit: 'binary' }).filter((text) => !text.startsWith('-'));
  await fc.assert(
    fc.asyncProperty(fc.array(value, { minLength: 1 }), async (dir) => {
      await runCommand(tool, ['-dir', ...dir]);
      expect(received.dir).toEqual(dir);
    }),
    { seed: 1 },
  );
});

test.each([
  ['', 4, "fs: Type 'fs help' or 'fs help <topic>' for help"],
  ['xx', 5, "fs: Unrecognized operation 'xx'; type 'fs help' for list"],
  ['l', 5, "fs: Ambiguous operation 'l'; type 'fs help' for list"],
  ['la -x', 6, "fs: Unrecognized or ambiguous switch '-x'; type 'fs help la' for detailed help"],
  ['sa', 8, "fs: Missing required parameter '-dir'"],
  ['sa -dir', 8, "fs:  The field '-dir' isn't completed properly"],
  ['wscell a', 3, 'fs: Too many arguments'],
  ['sq a b c', 2, 'fs: Too many values after switch -max'],
  ['la -cmd=3', 3, "fs: Switch '-cmd' doesn't take an argument"],
  ['help xx', 5, "fs: Unknown topic 'xx'"],
  ['apropos zzz', 0, 'Sorry, no commands found'],
  ['apropos alias', 0, 'listaliases: list the aliases of cells\nnewalias: give a cell an alias'],
])('fs %s exits with %i, as OpenAFS does', async (line, status, text) => {
  expect(await runSuite(fsSuite, line.split(' ').filter(Boolean))).toBe(status);
  expect(printed).toBe(`${text}\n`);
});

test('-help explains a command without running it or wanting its arguments', async () => {
  expect(await runCommand(tool, ['-h'])).toBe(0);
  expect(received).toBeUndefined();
  expect(printed).toMatch(/^Usage: tool -dir <dir>\+ \[-max <max>\]/);
  expect(printed).toMatch(/-clear +first empty it/);
});

test.each([
  ['ap -t x', 'apropos'],
  ['checks -c x -a -f', 'checkservers'],
  ['checkv', 'checkvolumes'],
  ['cl -p x', 'cleanacl'],
  ['co -f x -t y -c', 'copyacl'],
  ['de -de on -da 1 -dn 1 -s', 'debug'],
  ['df -p x', 'diskfree'],
  ['exa -p x', 'examine'],
  ['lv -p x', 'examine'],
  ['exp -t nfs -s on -n', 'exportafs'],
  ['flush -p x', 'flush'],
  ['flushv -p x', 'flushvolume'],
  ['getca', 'getcacheparms'],
  ['getce -c x', 'getcellstatus'],
  ['gets -f x -n', 'getserverprefs'],
  ['h -t x', 'help'],
  ['la -p x', 'listacl'],
  ['listc', 'listcells'],
  ['lq -p x', 'listquota'],
  ['ls -d x', 'lsmount'],
  ['mk -d x -v y -c z -rw -f -ro', 'mkmount'],
  ['mo -s off', 'monitor'],
  ['n -n x -s y', 'newcell'],
  ['q -p x', 'quota'],
  ['rm -d x', 'rmmount'],
  ['sa -d x -a y z -c -n', 'setacl'],
  ['setca -b 1 -r', 'setcachesize'],
  ['setce -c x -s -n', 'setcell'],
  ['sq -p x -m 1', 'setquota'],
  ['sets -se x 1 -f y -st', 'setserverprefs'],
  ['sv -p x -ma 1 -mo y -o z', 'setvol'],
  ['sy -n x', 'sysname'],
  ['whe -p x', 'whereis'],
  ['whi -p x', 'whichcell'],
  ['ws', 'wscell'],
  ['pre -b 1', 'precache'],
  ['cac -b 1', 'setcachesize'],
])('the abbreviation fs %s means %s', (line, name) => {
  const [first, ...words] = line.split(' ');
  const found = matches(first, commandsOf(fsSuite));
  expect(found.map((command) => command.name)).toEqual([name]);
  expect(() => canonicalWords(found[0], words, 'fs help')).not.toThrow();
});
