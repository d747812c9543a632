/** File names are bytes, so every string inside `fs` is bytes held as latin1: its arguments, paths and output. */
import { readFileSync } from 'node:fs';
import { toBytes } from '../../control/local-path.js';

/** Makes the standard streams take byte strings, and returns the arguments as such. */
export function useByteStrings(): string[] {
  for (const stream of [process.stdout, process.stderr]) {
    stream.setDefaultEncoding('latin1');
    // A reader such as `head` may leave early.
    stream.on('error', (error: NodeJS.ErrnoException) => {
      if (error.code !== 'EPIPE') throw error;
      process.exit();
    });
  }
  const words = process.argv.slice(2);
  if (!words.some((word) => word.includes('\ufffd'))) return words.map(toBytes);
  // Node has replaced what was not UTF-8.
  return readFileSync('/proc/self/cmdline', 'latin1')
    .split('\0')
    .slice(-words.length - 1, -1);
}

/** A byte string in the form that `node:fs` takes. */
export const localPath = (path: string): Buffer => Buffer.from(path, 'latin1');

/** Bytes that are not UTF-8 become U+FFFD, since JSON cannot hold them. */
export const toJson = (value: unknown): string => toBytes(Buffer.from(JSON.stringify(value), 'latin1').toString());
