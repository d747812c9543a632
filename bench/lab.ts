/** The sandbox and the clients that the benchmark compares. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Client, configureClient } from '../src/sandbox/client.js';
import { writeCommands } from '../src/sandbox/commands.js';
import { furnish } from '../src/sandbox/furnish.js';
import type { CellAddresses } from '../src/sandbox/layout.js';
import { startSandbox, type Sandbox, type SandboxOptions } from '../src/sandbox/sandbox.js';
import { SYSTEM_PATH, Workspace } from '../src/sandbox/workspace.js';
import { Relay } from '../test/support/relay/relay.js';

export const MIB = 2 ** 20;
const FAR_MS = 20;
export const VOLUME = 'bench';
/** Both clients get a disk cache of this many KiB. */
const CACHE_BLOCKS = '2000000';
const STOCK_AT_ITS_BEST = ['-chunksize', '20', '-stat', '20000'];
export const LONGEST_RUN_MS = 1_800_000;
const TICKS_PER_SECOND = 100;

/** The benchmark's volume through one client. */
export type Root = string;

export class Lab {
  private names = 0;

  private constructor(
    readonly workspace: Workspace,
    readonly sandbox: Sandbox,
    /** A client that is never timed. It makes the data, and says what the server has. */
    private readonly observer: Client,
    readonly relay: Relay,
  ) {}

  static async start(options?: SandboxOptions): Promise<Lab> {
    const workspace = new Workspace();
    const sandbox = await startSandbox(workspace, options);
    const observer = await furnish(workspace, sandbox);
    await sandbox.home.createVolume(VOLUME);
    const setUp = 'fs setcrypt off; mkdir private; fs setacl private alice all; fs setacl . system:anyuser all';
    await observer.output(['sh', '-ec', setUp], { cwd: observer.volumePath(VOLUME) });
    const relay = await Relay.start(sandbox.layout, 1);
    await relay.set({ roundTripMs: FAR_MS });
    return new Lab(workspace, sandbox, observer, relay);
  }

  get observed(): Root {
    return this.observer.volumePath(VOLUME);
  }

  /** Slows the far link, with a queue that never overflows, or mends it. */
  limitLink(kilobitsPerSecond: number | undefined): Promise<void> {
    return this.relay.set({ roundTripMs: FAR_MS, kilobitsPerSecond });
  }

  /** No client has seen it, so it is cold in all of them. */
  newName(): string {
    return `n${++this.names}`;
  }

  /** Ours with its defaults, on a shared mount. */
  async startOurs(cells?: CellAddresses[], args = ['-blocks', CACHE_BLOCKS], env?: NodeJS.ProcessEnv): Promise<Client> {
    const client = new Client(this.workspace, this.sandbox.layout, { cells, env, args: ['-dynroot', ...args] });
    await client.start();
    await client.output(['ls', client.volumePath(VOLUME)]);
    return client;
  }

  /** As `startOurs`, from another built checkout. */
  async startOtherBuild(root: string, cells?: CellAddresses[]): Promise<Client> {
    const binDir = join(this.workspace.dir, this.newName());
    writeCommands(this.workspace, binDir, { root, node: process.execPath });
    return this.startOurs(cells, undefined, { PATH: `${binDir}:${SYSTEM_PATH}` });
  }

  async startStock(cells?: CellAddresses[]): Promise<Root> {
    const { layout } = this.sandbox;
    const { dir, confDir, mountDir, cacheDir } = configureClient(this.workspace, layout, cells);
    const places = ['-confdir', confDir, '-cachedir', cacheDir, '-mountdir', mountDir, '-blocks', CACHE_BLOCKS];
    const program = join(layout.stockDir, 'usr/sbin/afsd.fuse');
    const words = ['-f', '-obig_writes', ...places, '-dynroot', '-fakestat', ...STOCK_AT_ITS_BEST];
    const root = join(mountDir, '.:mount', `${layout.home.name}:${VOLUME}`);
    await this.workspace
      .start([program, ...words], join(dir, 'log'))
      .waitFor('afsd.fuse to mount', () => this.workspace.output(['ls', `${root}/`]));
    return root;
  }

  /** Runs one of workload.mjs's programs, and returns its seconds. */
  async time(workload: string, options: object): Promise<number> {
    const script = join(import.meta.dirname, 'workload.mjs');
    const command = [process.execPath, script, workload, JSON.stringify(options)] as const;
    return Number(await this.workspace.output(command, { timeoutMs: LONGEST_RUN_MS }));
  }

  async makeFile(bytes: number): Promise<string> {
    const name = this.newName();
    await this.time('makeFile', { path: join(this.observed, name), bytes });
    return name;
  }

  /** Folders named 0, 1 and so on, of `count` files each. */
  async makeTree(folders: number, count: number, { under = '', bytes = 4096 } = {}): Promise<string> {
    const name = join(under, this.newName());
    await this.time('makeTree', { dir: join(this.observed, name), folders, count, bytes });
    return name;
  }

  async close(): Promise<void> {
    await this.relay.close();
    await this.workspace.close();
  }
}

export function cpuSecondsOf(pid: number): number {
  const fields = readFileSync(`/proc/${pid}/stat`, 'latin1').split(') ')[1]!.split(' ');
  return (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND;
}

export function peakMibOf(pid: number): number {
  return Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'latin1'))![1]) / 1024;
}
