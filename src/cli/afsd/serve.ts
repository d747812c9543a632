import type { Settings } from '../../config/settings.js';
import { startDaemon } from '../../daemon/daemon.js';
import type { Keeper } from '../../native/keeper.js';
import { tuneCollector, tuneCompiler } from './engine.js';

/** Runs the daemon in this process until it is told to stop. A signal during the start takes effect once it is over. */
export async function serve(settings: Settings, onMounted: () => void, keeper?: Keeper): Promise<void> {
  tuneCompiler();
  const signalled = new Promise((resolve) => {
    for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) process.on(signal, resolve);
    void keeper?.stopRequested.then(resolve);
  });
  const daemon = await startDaemon(settings, keeper);
  tuneCollector();
  onMounted();
  await Promise.race([daemon.stopped, signalled.then(() => daemon.stop())]);
}
