/** The terminal's half of a start in the background. The other half is `daemon-process.ts`. */
import { fork } from 'node:child_process';
import { closeSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Settings } from '../../config/settings.js';
import { openLog } from './host.js';

/** The daemon's one message to its starter: empty once it has mounted. */
export interface StartReport {
  error?: string;
}

/** Resolves once the daemon has mounted, and rejects with its reason if it cannot. */
export async function startInBackground(settings: Settings): Promise<void> {
  for (const notice of settings.notices) console.error(`afsd: ${notice}`);
  // What Node itself prints, after a crash, belongs in the log too.
  const log = settings.logFile === undefined ? 'ignore' : openLog(settings.logFile);
  const { AFSD_BINDING_DIR } = process.env;
  const daemon = fork(new URL('daemon-process.js', import.meta.url), [settings.mountDir], {
    cwd: '/',
    detached: true,
    env: { ...process.env, AFSD_BINDING_DIR: AFSD_BINDING_DIR && resolve(AFSD_BINDING_DIR) },
    stdio: ['ignore', log, log, 'ipc'],
  });
  if (log !== 'ignore') closeSync(log);

  const { error } = await new Promise<StartReport>((report, reject) => {
    daemon.once('message', report);
    daemon.once('error', reject);
    daemon.once('close', (status, signal) => {
      report({
        error: `the daemon ended (${signal ?? `status ${status}`}) before it mounted. See ${settings.logFile}.`,
      });
    });
    for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) {
      process.once(signal, () => {
        daemon.kill('SIGTERM');
        report({ error: 'the start was interrupted' });
      });
    }
    daemon.send(settings);
  });
  if (daemon.connected) daemon.disconnect();
  daemon.unref();
  if (error !== undefined) throw new Error(error);
  console.log(`afsd: AFS is mounted on ${settings.mountDir} (pid ${daemon.pid}, log ${settings.logFile})`);
}
