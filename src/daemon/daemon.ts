import type { Settings } from '../config/settings.js';
import { startControl } from '../control/server.js';
import { prepareMountDirectory } from '../fuse/mount-directory.js';
import { mountWithLibfuse } from '../fuse/session.js';
import { openClient } from './client.js';
import { serveCmdebug } from './cmdebug.js';
import { openLog } from './log.js';

export interface Daemon {
  /** Stores what is dirty, unmounts and gives up callbacks. */
  stop(): Promise<void>;
  /** Resolves once the daemon has stopped, for whatever reason. */
  readonly stopped: Promise<void>;
}

/** Resolves once AFS is mounted. If it rejects, the message says why and how to mend it, and nothing is left behind. */
export async function startDaemon(settings: Settings): Promise<Daemon> {
  const log = openLog(settings);
  for (const notice of settings.notices) log.warn(notice);

  // What has been started, to be undone from last to first.
  const undo: (() => Promise<void>)[] = [];
  let requestStop!: () => void;
  const stopped = new Promise<void>((resolve) => (requestStop = resolve)).then(async () => {
    for (const step of undo.reverse()) await step();
  });
  const stop = (): Promise<void> => (requestStop(), stopped);

  try {
    // First, since a killed daemon may hold its cache and its socket until its mount is gone.
    await prepareMountDirectory(settings.mountDir);
    const client = await openClient(settings, log);
    const { vfs, callbacks } = client;
    undo.push(() => client.close());
    serveCmdebug(callbacks, vfs, settings);

    const mount = await mountWithLibfuse(vfs, settings, log);
    undo.push(() => mount.unmount());
    // Lets a `close` that is under way hear that its bytes were stored.
    undo.push(() => vfs.cache.writer.flushAll());
    void mount.ended.then(stop);

    const control = await startControl({ settings, vfs, log, client: callbacks, shutdown: stop });
    undo.push(() => control.close());

    log.info(`Mounted ${settings.mountDir} for ${settings.thisCell}, on UDP port ${vfs.servers.endpoint.port}.`);
    undo.unshift(() => Promise.resolve(log.info(`Unmounted ${settings.mountDir}.`)));
    return { stop, stopped };
  } catch (error) {
    await stop();
    throw error;
  }
}
