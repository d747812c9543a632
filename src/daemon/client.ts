import { crc32 } from 'node:zlib';
import type { Logger } from 'pino';
import { Cache } from '../cache/cache.js';
import { Cells } from '../cell/cells.js';
import { Pags } from '../cell/pags/pags.js';
import { Runner } from '../cell/runner.js';
import { Servers } from '../cell/servers/servers.js';
import { Tokens } from '../cell/tokens.js';
import { UnfinishedCalls } from '../cell/unfinished-calls.js';
import { Volumes } from '../cell/volumes.js';
import type { Settings } from '../config/settings.js';
import { productVersion } from '../config/version.js';
import { LastingState } from '../lasting/state.js';
import { Disconnection, offlineSince } from '../offline/disconnection.js';
import { PinStore } from '../offline/pin-store.js';
import { Pins } from '../offline/pins.js';
import { AfsError } from '../protocol/errors.js';
import { CALLBACK_SERVICE } from '../protocol/rxafscb.js';
import { Endpoint } from '../rx/index.js';
import { Vfs } from '../vfs/vfs.js';
import { CallbackService } from './callback-service.js';
import { Maintenance } from './maintenance.js';
import { Messages } from './messages.js';

/** Both leave time to rescue unstored bytes before a service manager, which allows 90 s, kills the daemon. */
const LAST_WAIT_MS = 5000;
const LAST_CALL_MS = 60_000;
const DYNAMIC_PORTS = { first: 49152, count: 16384 };

/** An AFS client with no way in: all of the daemon but its mount and its control socket. */
export interface Client {
  readonly vfs: Vfs;
  readonly callbacks: CallbackService;
  readonly messages: Messages;
  readonly offline: { pins: Pins; disconnection: Disconnection };
  /** From now on calls wait only briefly for a server, and those still running after a minute are cut off. */
  windDown(): void;
  /** Stores or rescues what is unstored, and gives up locks and callbacks. */
  close(): Promise<void>;
}

/**
 * The same at each start. Servers send their breaks to the port of a daemon that was killed, and each writer waits for
 * half a minute unless its successor answers there.
 */
const sparePortOf = (mountDir: string): number => DYNAMIC_PORTS.first + (crc32(mountDir) % DYNAMIC_PORTS.count);

interface ClientOptions {
  /** The UDP ports to try in turn, where 0 is any that is free. */
  ports?: number[];
  /** The socket of the last server, to use instead of `ports`. */
  descriptor?: number;
  lasting?: LastingState;
  /** Whether to do without the home cell's servers for now, if DNS is out of reach. A dynamic root can. */
  mayStartOffline?: boolean;
}

/** Throws if the home cell has no servers, unless that may only be for want of a network. */
async function findHomeCell(cells: Cells, settings: Settings, mayStartOffline: boolean, log: Logger): Promise<void> {
  const { thisCell, afsdb } = settings;
  // A guess is waited for only briefly.
  if ((await cells.find(thisCell, { isGuess: mayStartOffline }))?.servers.length) return;
  if (mayStartOffline && cells.isDnsSilent) {
    return log.warn(`DNS does not answer. It will be asked for the servers of ${thisCell} when they are needed.`);
  }
  const where = afsdb ? 'neither CellServDB nor DNS names' : 'CellServDB names no';
  throw new AfsError(
    'ENOENT',
    `the home cell ${thisCell} is unknown: ${where} database servers for it. ` +
      `Check the cell's name, or add the cell to CellServDB${afsdb ? '' : ', or give -afsdb to ask DNS'}.`,
  );
}

export async function openClient(
  settings: Settings,
  log: Logger,
  {
    ports = [CALLBACK_SERVICE.port, sparePortOf(settings.mountDir), 0],
    descriptor,
    lasting = LastingState.open(),
    mayStartOffline = settings.dynroot !== 'off',
  }: ClientOptions = {},
): Promise<Client> {
  const cells = new Cells(settings, lasting);
  const cutOffAt = offlineSince(lasting).get() ?? 0;
  cells.isOffline = cutOffAt !== 0;
  const pinned = new PinStore(settings.cache, log);
  pinned.recallCells(cells);
  if (!cells.isOffline) await findHomeCell(cells, settings, mayStartOffline, log);
  const endpoint = await Endpoint.open({
    address: settings.bindAddress,
    ports,
    descriptor,
    maxMtu: settings.rxMaxMtu,
    version: productVersion(),
  });
  endpoint.mute(cells.isOffline);
  // The socket may hold breaks that came while no process was serving. To refuse one would let its writer go on too soon.
  let onCallbacks!: (callbacks: CallbackService) => void;
  const answerer = new Promise<CallbackService>((resolve) => (onCallbacks = resolve));
  endpoint.serve(CALLBACK_SERVICE.id, async (request, from) => (await answerer).answer(request, from));
  const unfinished = new UnfinishedCalls(endpoint, lasting);
  const messages = new Messages(log);
  const userLog = messages.logFor('user');
  const tokens = new Tokens(userLog, lasting);
  const pags = new Pags(settings.mountDir, lasting);
  await pags.takeOver();
  const servers = new Servers(endpoint, settings.maxCalls, unfinished, messages.logFor('user', 'console'));
  servers.cutOff(cutOffAt);
  const runner = new Runner(cells, servers, tokens, settings.timeoutSeconds, userLog);
  const volumes = new Volumes(cells, servers, runner, settings.cache.volumes);
  const cache = await Cache.open(settings, runner, userLog, lasting, pinned).catch(async (error: unknown) => {
    await endpoint.close();
    throw error;
  });

  pags.onEnded = (principal) => void cache.writer.behind.changeTokens(principal, () => tokens.drop(principal));
  cache.failures.hasEnded = (principal) => pags.hasEnded(principal);
  tokens.on('changed', () => cache.writer.flushDue());
  servers.on('callbacksLost', (server) => cache.status.invalidateServer(server));
  volumes.on('moved', (volume) => cache.status.invalidateVolume(volume));

  const vfs = new Vfs(settings, { cells, servers, volumes, tokens, pags, cache, lasting });
  const callbacks = new CallbackService(vfs);
  onCallbacks(callbacks);
  const pins = new Pins(vfs, pinned, settings);
  const offline = { pins, disconnection: new Disconnection(vfs, pins) };
  const maintenance = new Maintenance(vfs);
  let cutOff: NodeJS.Timeout | undefined;
  const windDown = (): void => {
    runner.stopWaitingIn(LAST_WAIT_MS);
    cutOff ??= setTimeout(() => void endpoint.close(), LAST_CALL_MS).unref();
  };
  const close = async (): Promise<void> => {
    windDown();
    // If no front end has come to do so, what the last serving process had not stored is stored or rescued now.
    vfs.takeOver(new Map());
    await cache.writer.flushAll();
    runner.stopWaitingIn(0);
    await vfs.files.releaseAll();
    maintenance.stop();
    pins.stop();
    await servers.giveUpCallbacks();
    clearTimeout(cutOff);
    await endpoint.close();
    await cache.close();
  };
  return { vfs, callbacks, messages, offline, windDown, close };
}
