import { spawn, type ChildProcess, type StdioOptions } from 'node:child_process';
import {
  chmodSync,
  closeSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  readFileSync,
  realpathSync,
  writeFileSync,
} from 'node:fs';
import { constants } from 'node:os';
import { dirname, join } from 'node:path';
import { Janitor, sendSignal } from './janitor.js';
import { waitFor } from './wait.js';

export type Command = readonly [program: string, ...words: string[]];

export interface ProcessOptions {
  /** Added to a minimal environment; nothing but PATH is inherited. */
  env?: NodeJS.ProcessEnv;
  cwd?: string;
  /** The gid is the same number, with no other groups. */
  uid?: number;
}

export interface RunOptions extends ProcessOptions {
  input?: string | Buffer;
  timeoutMs?: number;
}

export interface Outcome {
  /** As a shell gives it: 128 plus the number of a fatal signal. */
  status: number;
  stdout: string;
  stderr: string;
}

/** A process that runs until told to stop. */
export interface Service {
  pid: number;
  /** Its status. */
  exited: Promise<number>;
  signal(signal: NodeJS.Signals): void;
  /** As `waitFor`, but fails at once, quoting the log, if the process ends. */
  waitFor<T>(what: string, attempt: () => T | false | Promise<T | false>): Promise<T>;
}

/** With no attempts allowed, the C library's resolver sends no query, forward or reverse. */
const NO_DNS = { RES_OPTIONS: 'attempts:0' };
export const SYSTEM_PATH = `${process.env.PATH ?? '/usr/bin:/bin'}:/usr/sbin:/sbin`;

const DEFAULT_TIMEOUT_MS = 120_000;
const QUOTED_LOG_BYTES = 2000;
const CANNOT_RUN = 126;

/** A temporary folder, with the processes and mounts that belong to it. None of them outlives this process. */
export class Workspace {
  readonly dir: string;
  readonly #janitor: Janitor;
  readonly #closing = new AbortController();
  readonly #exits = new Set<Promise<number>>();

  constructor() {
    // Volumes can hold gigabytes, and /tmp is often memory.
    this.dir = mkdtempSync(join(realpathSync(process.env.TMPDIR ?? '/var/tmp'), 'afsd-'));
    this.#janitor = new Janitor(this.dir);
    chmodSync(this.dir, 0o755);
  }

  /** Aborts when the workspace closes. */
  get signal(): AbortSignal {
    return this.#closing.signal;
  }

  /** Makes a folder, and those above it, with exactly this mode whatever the umask. */
  makeFolder(path: string, mode = 0o755): string {
    this.signal.throwIfAborted();
    const first = mkdirSync(path, { recursive: true });
    for (let made = path; first && made.length >= first.length; made = dirname(made)) chmodSync(made, mode);
    return path;
  }

  writeFile(path: string, content: string | Buffer, mode = 0o644): string {
    this.makeFolder(dirname(path));
    writeFileSync(path, content, { mode });
    chmodSync(path, mode);
    return path;
  }

  /** Runs a program to its end. Rejects only if it cannot start or passes its time limit. */
  run(command: Command, { input, timeoutMs = DEFAULT_TIMEOUT_MS, ...options }: RunOptions = {}): Promise<Outcome> {
    return new Promise((resolve, reject) => {
      const child = this.#spawn(command, options, 'pipe');
      const output = { stdout: '', stderr: '' };
      child.stdout!.setEncoding('utf8').on('data', (text: string) => (output.stdout += text));
      child.stderr!.setEncoding('utf8').on('data', (text: string) => (output.stderr += text));
      // A program may exit without reading its input.
      child.stdin!.on('error', () => undefined).end(input);
      // A process stuck in a mount may not die, so the time limit does not wait for that.
      const timer = setTimeout(() => {
        sendSignal(-child.pid!, 'SIGKILL');
        reject(new Error(`${command.join(' ')}: still running after ${timeoutMs} ms\n${output.stderr}`));
      }, timeoutMs);
      child.on('error', reject).on('close', (code, signal) => {
        clearTimeout(timer);
        resolve({ status: exitStatus(code, signal), ...output });
      });
    });
  }

  /** Runs a program that must succeed, and returns what it printed. */
  async output(command: Command, options?: RunOptions): Promise<string> {
    const { status, stdout, stderr } = await this.run(command, options);
    if (status !== 0) throw new Error(`${command.join(' ')}: exit status ${status}\n${stderr || stdout}`.trimEnd());
    return stdout;
  }

  /** Starts a program in the background, adding what it prints to `logFile`. */
  start(command: Command, logFile: string, options: ProcessOptions = {}): Service {
    const log = openSync(logFile, 'a', 0o600);
    let child: ChildProcess;
    try {
      child = this.#spawn(command, options, ['ignore', log, log]);
    } finally {
      closeSync(log);
    }
    const exited = this.#track(child);
    const ended = new AbortController();
    void exited.then((status) => ended.abort(status));
    return {
      pid: child.pid!,
      exited,
      signal: (signal) => void child.kill(signal),
      waitFor: (what, attempt) =>
        waitFor(what, attempt, { signal: ended.signal }).catch((error: unknown) => {
          this.signal.throwIfAborted();
          const reason = error instanceof Error ? error.message : `waiting for ${what}: exit status ${String(error)}`;
          throw new Error(`${reason}\n${readFileSync(logFile, 'utf8').slice(-QUOTED_LOG_BYTES)}`.trimEnd());
        }),
    };
  }

  /**
   * Starts a program on this process's standard streams, with exactly the environment `env`. With a terminal, the two
   * share a process group, so both get Ctrl-C.
   */
  attach(command: Command, cwd: string, env: NodeJS.ProcessEnv): Pick<Service, 'exited' | 'signal'> {
    this.signal.throwIfAborted();
    const detached = !hasTerminal();
    const child = spawn('env', launchWords(command, cwd), { env, detached, stdio: 'inherit' });
    const target = detached ? -child.pid! : child.pid!;
    if (child.pid) this.#janitor.watch(target);
    return { exited: this.#track(child), signal: (signal) => void sendSignal(target, signal) };
  }

  /** Takes on a FUSE mount that one of the workspace's processes has made outside its folder. */
  adoptMount(mountDir: string): void {
    this.#janitor.watchMount(mountDir);
  }

  /** Kills every process, unmounts every mount and deletes the folder. */
  async close(): Promise<void> {
    this.#closing.abort(new Error('the sandbox was shut down'));
    await this.#janitor.dismiss();
    await Promise.all(this.#exits);
  }

  /** Each process leads a session, so that Ctrl-C reaches only its owner and one signal ends all that it started. */
  #spawn(command: Command, { env, cwd = '/', uid }: ProcessOptions, stdio: StdioOptions): ChildProcess {
    this.signal.throwIfAborted();
    const child = spawn('env', launchWords(command, cwd), {
      env: { PATH: SYSTEM_PATH, LANG: 'C.UTF-8', ...NO_DNS, ...env },
      cwd: '/',
      uid,
      gid: uid,
      detached: true,
      stdio,
    });
    if (child.pid) this.#janitor.watch(-child.pid);
    return child.on('exit', () => this.#janitor.forgetTheDead());
  }

  #track(child: ChildProcess): Promise<number> {
    const exited = new Promise<number>((resolve) => {
      child.on('error', () => resolve(CANNOT_RUN)).on('exit', (code, signal) => resolve(exitStatus(code, signal)));
    }).finally(() => {
      this.#exits.delete(exited);
      this.#janitor.forgetTheDead();
    });
    this.#exits.add(exited);
    return exited;
  }
}

/** Node's own `cwd` option blocks the event loop until the child has entered the folder, which a mount can put off. */
const launchWords = (command: Command, cwd: string): string[] => [`--chdir=${cwd}`, '--', ...command];

export function hasTerminal(): boolean {
  try {
    closeSync(openSync('/dev/tty', 'r'));
    return true;
  } catch {
    return false;
  }
}

export function exitStatus(code: number | null, signal: NodeJS.Signals | null): number {
  return code ?? 128 + constants.signals[signal!];
}
