import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { processStatus } from '../../src/native/process-status.js';
import { waitFor } from '../support/index.js';

test.each([0, 5000])('a pending signal shows for a process in %d groups', async (count) => {
  const script = `
    process.setgroups(Array.from({ length: ${count} }, (_, index) => 2e9 + index));
    console.log('ready');
    setInterval(() => {}, 1000);`;
  const child = spawn(process.execPath, ['-e', script]);
  onTestFinished(() => void child.kill('SIGKILL'));
  await once(child.stdout, 'data');
  child.kill('SIGSTOP');
  await waitFor('the process to stop', () => processStatus(child.pid).state === 'T');
  expect(processStatus(child.pid)).toMatchObject({ pid: child.pid, parent: process.pid, signalsDue: 0 });
  child.kill('SIGINT');
  expect(processStatus(child.pid).signalsDue).toBe(0b10);
});
