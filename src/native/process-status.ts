/** What /proc/PID/status says. Unlike /proc/PID/stat it takes no lock on the process, so the daemon may read it. */
import { closeSync, openSync, readSync } from 'node:fs';

export interface ProcessStatus {
  name: string;
  /** One letter: `T` is stopped, `Z` has exited. */
  state: string;
  /** For a thread, the process that it belongs to. */
  pid: number;
  parent: number;
  /** Real, effective, saved and file system. */
  uids: number[];
  /** Of the signals up to 16, those that are pending and not blocked. Bit 0 is signal 1. */
  signalsDue: number;
}

const scratch = Buffer.alloc(4096);

/** Undefined if there is no such process or thread. */
export function processStatus(id: number): ProcessStatus | undefined {
  let fd: number | undefined;
  try {
    fd = openSync(`/proc/${id}/status`, 'r');
    let text = '\n';
    // A process in many groups has a long status.
    for (let count = scratch.length; count === scratch.length;) {
      count = readSync(fd, scratch);
      text += scratch.toString('latin1', 0, count);
    }
    const field = (name: string): string => {
      const start = text.indexOf(`\n${name}:\t`) + name.length + 3;
      return text.slice(start, text.indexOf('\n', start));
    };
    const number = (name: string): number => parseInt(field(name), 10);
    const uids = field('Uid').split('\t').map(Number);
    const state = field('State').charAt(0);
    const signals = (name: string): number => parseInt(field(name).slice(-4), 16);
    const signalsDue = (signals('SigPnd') | signals('ShdPnd')) & ~signals('SigBlk');
    return { name: field('Name'), state, pid: number('Tgid'), parent: number('PPid'), uids, signalsDue };
  } catch {
    return undefined;
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}
