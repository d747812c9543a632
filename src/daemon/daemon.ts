import { rmSync } from 'node:fs';
import type { Logger } from 'pino';
import type { Settings } from '../config/settings.js';
import { openControl, type Control } from '../control/server.js';
import { ControlError } from '../control/wire.js';
import type { FrontEnd } from '../fuse/front-end.js';
import { prepareMountDirectory } from '../fuse/mount-directory.js';
import { LastingState } from '../lasting/state.js';
import { Held, type Keeper } from '../native/keeper.js';
import { openClient, type Client } from './client.js';
import { serveCmdebug } from './cmdebug.js';
import { openLog } from './log.js';
import { PlannedRestart } from './planned-restart.js';

export interface Daemon {
  /** Stores what is dirty, unmounts and gives up callbacks. */
  stop(): Promise<void>;
  /** Resolves once the daemon has stopped, for whatever reason. */
  readonly stopped: Promise<void>;
}

async function openKeptClient(settings: Settings, log: Logger, keeper: Keeper): Promise<Client> {
  const descriptor = keeper.handed(Held.RxSocket);
  const client = await openClient(settings, log, { lasting: LastingState.open(Held.State), descriptor });
  if (descriptor === undefined) keeper.keep(Held.RxSocket, client.vfs.servers.endpoint.descriptor!);
  return client;
}

/** Only one may be loaded: libfuse 2 and 3 export the same symbols. */
async function openFrontEnd({ vfs, messages }: Client, settings: Settings, log: Logger, keeper: Keeper | undefined) {
  const mountLog = messages.logFor('console');
  if (keeper) {
    const mount = await (await import('../fuse/session.js')).mountWithLibfuse(vfs, settings, mountLog, keeper);
    const planned = new PlannedRestart(keeper, vfs, mount, log);
    return { mount, restart: (control: Control) => planned.run(control) };
  }
  const { mountWithFuseNative } = await import('../fuse/portable/session.js');
  const mount: FrontEnd = await mountWithFuseNative(vfs, settings, mountLog);
  const refusal = new ControlError('ENOTSUP', 'the portable front end cannot restart under its mount');
  return { mount, restart: () => Promise.reject(refusal) };
}

/** For a server that comes after the mount has gone: stores or rescues what the others left, and gives up locks. */
export async function saveWhatIsLeft(settings: Settings, keeper: Keeper): Promise<void> {
  const log = openLog(settings);
  rmSync(settings.socketPath, { force: true });
  await (await openKeptClient(settings, log, keeper)).close();
  log.info(`Unmounted ${settings.mountDir}.`);
}

/**
 * Resolves once AFS is mounted. If it rejects, the message says why and how to mend it. A first start then leaves
 * nothing behind. A server that was taking over leaves everything for the next, and must exit.
 *
 * @param keeper without one, the front end is the portable one.
 */
export async function startDaemon(settings: Settings, keeper?: Keeper): Promise<Daemon> {
  const log = openLog(settings);
  const isFirst = !keeper?.restarts;
  if (isFirst) for (const notice of settings.notices) log.warn(notice);

  // Exiting would lose unstored writes and every user's tokens. Unhandled rejections come here too.
  const survive = (error: unknown): void => log.error({ err: error }, 'An unexpected error, which is a bug in afsd.');
  process.on('uncaughtException', survive);

  // What has been started, to be undone from last to first.
  const undo: (() => Promise<void> | void)[] = [];
  let requestStop!: () => void;
  const stopped = new Promise<void>((resolve) => (requestStop = resolve)).then(async () => {
    keeper?.say('stopping');
    // A step that fails must not keep the later ones from saving what is unstored.
    for (const step of undo.reverse()) await Promise.resolve().then(step).catch(survive);
    process.off('uncaughtException', survive);
  });
  const stop = (): Promise<void> => (requestStop(), stopped);

  try {
    // First, since a killed daemon may hold its cache and its socket until its mount is gone.
    if (isFirst) await prepareMountDirectory(settings.mountDir);
    const client = await (keeper ? openKeptClient(settings, log, keeper) : openClient(settings, log));
    const { vfs, callbacks, messages, offline } = client;
    undo.push(() => client.close());
    serveCmdebug(callbacks, vfs, settings);
    const control: Control = await openControl({
      settings,
      vfs,
      log,
      client: callbacks,
      messages,
      ...offline,
      keeper,
      shutdown: stop,
      restart: () => restart(control),
    });

    const { mount, restart } = await openFrontEnd(client, settings, log, keeper);
    undo.push(() => mount.unmount());
    // Lets a `close` that is under way hear that its bytes were stored.
    undo.push(() => vfs.cache.writer.flushAll());
    void mount.ended.then(stop);

    undo.push(() => control.close());
    await control.listen();
    undo.push(() => client.windDown());

    const place = `${settings.mountDir} for ${settings.thisCell}, on UDP port ${vfs.servers.endpoint.port}`;
    log.info(isFirst ? `Mounted ${place}.` : `Took over ${place} (pid ${process.pid}, restart ${keeper.restarts}).`);
    undo.unshift(() => log.info(`Unmounted ${settings.mountDir}.`));
    return { stop, stopped };
  } catch (error) {
    if (isFirst) await stop();
    throw error;
  }
}
