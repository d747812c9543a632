import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { scopedWorkspace, startAfsd, waitFor, type Afsd } from '../support/index.js';
import { isRunning } from '../support/processes.js';
import { startTerminal } from './terminal.js';

let afsd: Afsd;

beforeAll(async () => {
  afsd = await startAfsd({ args: ['-memcache', '-blocks', '8192'] });
  // Outside a PAG root is bob, and aklog would make it alice.
  await afsd.login('bob');
  await afsd.kinit('alice');
});

/** A script that prints the names of the users whose private file it can read. */
const who = () =>
  `{ cat ${afsd.mountDir}/home.test/user/alice/notes.txt ${afsd.mountDir}/home.test/user/bob/notes.txt 2>/dev/null | grep -o "alice\\|bob" || echo nobody; }`;
const pagsh = (script: string, cwd?: string) => afsd.output(['pagsh', '-c', script], { cwd });

test("a PAG's tokens are its own, and a nested one starts afresh", async () => {
  const script = `${who()}; aklog; ${who()}; pagsh -c '${who()}; unlog'; ${who()}; unlog; ${who()}`;
  expect(await pagsh(script)).toBe('nobody\nalice\nnobody\nalice\nnobody\n');
  expect(await afsd.output(['sh', '-c', who()])).toBe('bob\n');
});

test('a child that detaches keeps the tokens, and the PAG ends with it', async () => {
  const { dir } = scopedWorkspace();
  writeFileSync(
    join(dir, 'job'),
    `while [ -e job ] && [ ! -e go ]; do sleep 0.05; done; ${who()} >draft; mv draft result`,
  );
  const keeper = Number(await pagsh('aklog -renew; setsid --fork sh job <&- >/dev/null 2>&1; echo $PPID', dir));
  expect(isRunning(keeper)).toBe(true);
  expect(await afsd.output(['sh', '-c', who()])).toBe('bob\n');

  writeFileSync(join(dir, 'go'), '');
  await waitFor('the job', () => existsSync(join(dir, 'result')));
  expect(readFileSync(join(dir, 'result'), 'utf8')).toBe('alice\n');
  await waitFor('the keeper, and so the renewer, to end', () => !isRunning(keeper));
});

test('programs that exec while holding a file in AFS do not hang the daemon', async () => {
  const file = `${afsd.mountDir}/home.test/user/alice/notes.txt`;
  // Perl marks what it opens close-on-exec.
  const program = `open(my $file, "<", $ARGV[0]) or die; exec "echo", "done"`;
  expect(await pagsh(`aklog; for i in 1 2 3; do perl -e '${program}' ${file}; done`)).toBe('done\n'.repeat(3));
});

test("pagsh has its shell's arguments, streams and fate", async () => {
  const outcome = await afsd.run(['pagsh', '-c', 'cat; echo "$1" >&2; exit 42', 'sh', '-a b'], { input: 'in' });
  expect(outcome).toEqual({ status: 42, stdout: 'in', stderr: '-a b\n' });
  for (const [signal, status] of Object.entries({ TERM: 143, KILL: 137, PIPE: 141, USR1: 138 })) {
    expect(await afsd.run(['pagsh', '-c', `kill -${signal} $$`])).toEqual({ status, stdout: '', stderr: '' });
  }
});

test.each(['SIGTERM', 'SIGINT', 'SIGHUP'] as const)('%s reaches the shell', async (signal) => {
  const workspace = scopedWorkspace();
  const log = join(workspace.dir, 'log');
  const script = `trap 'exit 9' ${signal.slice(3)}; echo ready; while :; do sleep 0.05; done`;
  const running = workspace.start(['pagsh', '-c', script], log, { env: afsd.environment() });
  await running.waitFor('the shell', () => readFileSync(log, 'utf8').includes('ready'));
  running.signal(signal);
  expect(await running.exited).toBe(9);
});

test('Ctrl-C, Ctrl-Z and job control work on a terminal', async () => {
  const { type } = startTerminal(afsd.environment());
  const waiter = `sh -c 'echo $((6*7)); read line; echo "got $line"; read line'`;
  await type(`pagsh -c "exec ${waiter.replace(/[$"]/g, '\\$&')}"\n`, '42');
  await type('\x1a', 'Stopped');
  await type('fg\nthis\n', 'got this');
  await type('\x03', '# ');
  await type('echo status $?\n', 'status 130');

  await type('PS1=in$((1+1)): pagsh\n', 'in2:');
  await type(`${waiter}\n`, '42');
  await type('\x1a', 'Stopped');
  await type('fg\nthat\n', 'got that');
  await type('\x03', 'in2:');
  await type(`${who()}\n`, '\nnobody');
  await type('exit 3\n', '# ');
  await type(`echo status $? $(${who()})\n`, 'status 3 bob');
});

test('with no daemon the command is not run', async () => {
  const env = { AFSD_SOCKET: `${afsd.socketPath}.none` };
  expect(await afsd.run(['pagsh', '-c', 'echo ran'], { env })).toEqual({
    status: 1,
    stdout: '',
    stderr: expect.stringContaining('afsd is not running'),
  });
});
