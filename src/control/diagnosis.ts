/** The daemon's half of `fs doctor`: tries a path as the caller, and probes the servers behind the last step. */
import { posix } from 'node:path';
import type { Cell } from '../cell/cells.js';
import type { Server } from '../cell/servers/server.js';
import { endsWithin } from '../cell/time-limit.js';
import { formatRights } from '../protocol/acl.js';
import { AfsError } from '../protocol/errors.js';
import { Right } from '../protocol/rights.js';
import { isDirectoryId } from '../protocol/status.js';
import { Want } from '../vfs/access.js';
import { pathOf, type Node } from '../vfs/node.js';
import type { Vfs } from '../vfs/vfs.js';
import { NameError, type Walk } from '../vfs/walk.js';
import type { Session } from './handlers/handler.js';
import { toBytes } from './local-path.js';
import type { Diagnosis, Obstacle, ServerHealth } from './messages/reports.js';
import { walkFor } from './walk.js';
import { ControlError } from './wire.js';

/** Enough to fail over to another replica. Someone who is asking why should not wait out the whole timeout. */
const PATIENCE_MS = 6000;

async function tryToRead(session: Session, walk: Walk, path: string): Promise<Obstacle | undefined> {
  const { vfs, caller } = session;
  const reading = walk.to(path).then((node) => vfs.metadata.access(caller, node, Want.READ));
  try {
    if (await endsWithin(PATIENCE_MS, reading)) return undefined;
    throw new AfsError('ETIMEDOUT', 'no server has answered yet');
  } catch (error) {
    if (error instanceof AfsError || error instanceof ControlError) return obstacleAt(session, walk, error);
    throw error;
  }
}

async function obstacleAt(session: Session, { node, name }: Walk, error: AfsError | ControlError): Promise<Obstacle> {
  const { vfs, caller, settings } = session;
  const { code, message } = error;
  const absolute = (at: Node, last = ''): string => posix.join(toBytes(settings.mountDir), pathOf(at), last);
  if (code === 'EACCES' && error instanceof AfsError) {
    const isDirectory = node.vnode !== undefined && isDirectoryId(node.vnode);
    const [directory, needed] = isDirectory ? [node, Right.LOOKUP] : [node.parent!, Right.READ];
    const held = await vfs.access.rightsOn(caller, await vfs.namespace.enter(directory));
    if (held & needed) return { path: absolute(node), code, message };
    return { path: absolute(directory), code, message, needed: formatRights(needed), held: formatRights(held) };
  }
  const isAboutName = error instanceof NameError || error instanceof ControlError || node.kind === 'volumes';
  return { path: absolute(node, isAboutName ? name : ''), code, message };
}

function cellOf(vfs: Vfs, node: Node | undefined): Cell {
  if (!node) return vfs.cells.home;
  const named = node.kind === 'mount' && node.target.cell ? vfs.cells.known(node.target.cell) : undefined;
  return node.vnode?.home.cell ?? named ?? cellOf(vfs, node.parent);
}

async function healthOf(vfs: Vfs, server: Server): Promise<ServerHealth> {
  const up = await server.probe();
  const skew = up && server.kind === 'file' ? vfs.servers.clockSkew(server).catch(() => undefined) : undefined;
  return { address: server.address, up, skewSeconds: await skew };
}

export async function diagnose(session: Session, path: string): Promise<Diagnosis> {
  const { vfs, caller } = session;
  const walk = walkFor(session);
  const obstacle = await tryToRead(session, walk, path);
  const { node } = walk;
  const cell = cellOf(vfs, node);
  const volume = (node.kind === 'hidden' ? node.parent! : node).vnode?.home;
  const location = volume?.location;
  const probe = (servers: readonly Server[]) => Promise.all(servers.map((server) => healthOf(vfs, server)));
  const [databaseServers, fileServers] = await Promise.all([
    probe(vfs.servers.databaseServers(cell)),
    probe(location?.servers ?? []),
  ]);
  const { principal } = caller;
  const identity = volume
    ? vfs.cache.runner.identityOf(principal, volume)
    : vfs.tokens.identityOf(principal, cell.name);
  const authenticated = identity.credential !== undefined;
  const isForced = vfs.servers.isOffline;
  const since = isForced || vfs.lastSeen.appliesTo(caller) ? vfs.cache.runner.reach.outSince(volume ?? cell) : 0;
  const offline = since ? { since, isForced } : undefined;
  return { cell: cell.name, databaseServers, volume: location?.name, fileServers, authenticated, obstacle, offline };
}
