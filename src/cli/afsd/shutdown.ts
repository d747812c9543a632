import { setTimeout as sleep } from 'node:timers/promises';
import { findSocket } from '../../config/socket-path.js';
import { controlClient } from '../../control/client.js';
import { processStatus } from '../../native/process-status.js';

const POLL_MS = 25;

/**
 * Returns once the daemon has exited, so that its mount, cache and port are free for the next.
 * @param mountDir if given, no daemon but the one mounted there is stopped.
 */
export async function shutDown(mountDir: string | undefined): Promise<void> {
  const call = controlClient(findSocket(mountDir));
  const running = Buffer.from((await call('describeDaemon')).mountDir, 'latin1').toString();
  if (mountDir !== undefined && mountDir !== running) {
    throw new Error(`no afsd was found on ${mountDir}. The one on ${running} is left running.`);
  }
  // This process must not be what keeps the mount busy.
  process.chdir('/');
  const { pid } = await call('shutdown');
  while ((processStatus(pid)?.state ?? 'Z') !== 'Z') await sleep(POLL_MS);
  console.log(`afsd: ${running} is unmounted`);
}
