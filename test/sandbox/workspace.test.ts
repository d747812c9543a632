import { existsSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { waitFor } from '../../src/sandbox/wait.js';
import { isRunning } from '../support/processes.js';
import { scopedWorkspace } from '../support/scope.js';

test('closing ends processes and their children, unmounts, and deletes the folder', async () => {
  const workspace = scopedWorkspace();
  const mount = workspace.makeFolder(`${workspace.dir}/a mount`);
  await workspace.output(['mount', '-t', 'tmpfs', 'none', mount]);
  const orphan = (await workspace.output(['sh', '-c', 'sleep 600 >/dev/null 2>&1 & echo $!'])).trim();
  const service = workspace.start(['sleep', '600'], `${workspace.dir}/log`);

  await workspace.close();
  expect(await service.exited).toBe(137);
  await waitFor('the orphan to end', () => !isRunning(orphan));
  expect(readFileSync('/proc/self/mounts', 'utf8')).not.toContain(workspace.dir);
  expect(existsSync(workspace.dir)).toBe(false);
});

test('a program runs as the given user, and is stopped at its time limit', async () => {
  const workspace = scopedWorkspace();
  expect(await workspace.output(['sh', '-c', 'id -u; id -G'], { uid: 4242 })).toBe('4242\n4242\n');
  await expect(workspace.run(['sleep', '600'], { timeoutMs: 50 })).rejects.toThrow('still running after 50 ms');
});

test('waiting on a service that has ended fails with its log', async () => {
  const workspace = scopedWorkspace();
  const service = workspace.start(['sh', '-c', 'echo no key; exit 3'], `${workspace.dir}/log`);
  await expect(service.waitFor('a server', () => false)).rejects.toThrow('waiting for a server: exit status 3\nno key');
});
