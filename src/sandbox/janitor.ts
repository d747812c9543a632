import { spawn, type ChildProcess } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { symlinkSync } from 'node:fs';
import type { Socket } from 'node:net';
import { join } from 'node:path';

/** Each line of input replaces the list of what to kill. The end of input, however it comes, starts the clean-up. */
const SCRIPT = `
trap '' INT TERM HUP
while read -r line; do targets=$line; done
for target in $targets; do kill -s KILL -- "$target"; done
for link in "$0"/mount-*; do
  [ -L "$link" ] && ! stat --file-system "$link/" && umount --lazy --no-canonicalize "$(readlink "$link")"
done
for attempt in 1 2 3 4 5; do
  findmnt --list --noheadings --output TARGET | while IFS= read -r mount; do
    case $mount in "$0"/*) umount --lazy --no-canonicalize "$mount" ;; esac
  done
  rm -rf --one-file-system -- "$0" && exit
  sleep 0.2
done
exit 1`;

/**
 * A process in a session of its own that outlives this one by a moment. When dismissed, or when this process dies in
 * any way, it kills what it was told of, unmounts everything under `dir` and deletes `dir`.
 */
export class Janitor {
  readonly #dir: string;
  readonly #process: ChildProcess;
  readonly #exited: Promise<unknown>;
  /** In kill(2)'s terms: a process group is negative. */
  readonly #targets = new Set<number>();

  constructor(dir: string) {
    this.#dir = dir;
    this.#process = spawn('sh', ['-c', SCRIPT, dir], { cwd: '/', detached: true, stdio: ['pipe', 'ignore', 'ignore'] });
    this.#exited = once(this.#process, 'exit');
    this.#process.unref();
    (this.#process.stdin as Socket).unref();
  }

  watch(target: number): void {
    this.#targets.add(target);
    this.forgetTheDead();
  }

  /** For a FUSE mount outside `dir`. It is unmounted only if dead, since by then the place may be another's. */
  watchMount(mountDir: string): void {
    symlinkSync(mountDir, join(this.#dir, `mount-${randomUUID()}`));
  }

  /** To be called when a target ends, since its id may then be given to a stranger. */
  forgetTheDead(): void {
    for (const target of this.#targets) if (!sendSignal(target, 0)) this.#targets.delete(target);
    if (this.#process.stdin!.writable) this.#process.stdin!.write(`${[...this.#targets].join(' ')}\n`);
  }

  /** Resolves once the clean-up is done. */
  async dismiss(): Promise<void> {
    this.forgetTheDead();
    this.#process.ref();
    this.#process.stdin!.end();
    await this.#exited;
  }
}

/** Returns whether the target exists. */
export function sendSignal(target: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(target, signal);
  } catch {
    return false;
  }
}
