/**
 * When a look-up fails for one caller, the kernel unhooks that name for everyone, and `getcwd` fails in the directory
 * until somebody looks it up again with success. So if the kernel goes on holding such a directory, a child process
 * walks its path, and is answered from the inode table alone. The daemon itself must never touch its own mount.
 */
import { spawn } from 'node:child_process';
import type { Inode, Inodes } from './inodes.js';

/** Time enough for the kernel to forget a directory that nobody is in. */
const DELAY_MS = 10;
const WALK_LIMIT_MS = 5000;

export class PathRepair {
  readonly #mountDir: string;
  readonly #inodes: Inodes;
  readonly #unhooked = new Set<Inode>();
  #isBusy = false;
  #walker: number | undefined;

  constructor(mountDir: string, inodes: Inodes) {
    this.#mountDir = mountDir;
    this.#inodes = inodes;
  }

  isWalker(pid: number): boolean {
    return pid === this.#walker;
  }

  noteFailedLookup(parent: Inode, name: string): void {
    const directory = parent.subdirectories?.get(name);
    if (directory) this.#unhooked.add(directory);
    this.#schedule();
  }

  #schedule(): void {
    if (this.#isBusy || this.#unhooked.size === 0) return;
    this.#isBusy = true;
    setTimeout(() => this.#walk(), DELAY_MS).unref();
  }

  #walk(): void {
    const held = [...this.#unhooked].filter((inode) => this.#inodes.has(inode));
    const paths = held.map(pathOf).filter((path) => !path.includes('\n'));
    this.#unhooked.clear();
    this.#isBusy = paths.length > 0;
    if (!this.#isBusy) return;

    const script = 'while IFS= read -r path; do test -d "$1$path"; done';
    const child = spawn('/bin/sh', ['-c', script, 'sh', this.#mountDir], {
      stdio: ['pipe', 'ignore', 'ignore'],
      timeout: WALK_LIMIT_MS,
    });
    this.#walker = child.pid;
    const finish = (): void => {
      this.#walker = undefined;
      this.#isBusy = false;
      this.#schedule();
    };
    child.once('error', finish).once('exit', finish);
    child.stdin?.on('error', () => undefined).end(`${paths.join('\n')}\n`, 'latin1');
  }
}

function pathOf(inode: Inode): string {
  // Moves by other clients can leave our record of parents with a loop in it.
  const steps = new Set<Inode>();
  for (let step = inode; step.parent && !steps.has(step); step = step.parent) steps.add(step);
  return [...steps].reduce((path, { name }) => `/${name}${path}`, '');
}
