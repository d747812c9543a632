import { createInterface } from 'node:readline';

/** Reads a line from standard input. On a terminal it is not echoed. */
export function readPassword(prompt: string | undefined): Promise<string> {
  // With no output stream, readline edits the line without showing it.
  const reader = createInterface({ input: process.stdin, terminal: process.stdin.isTTY, historySize: 0 });
  if (prompt) process.stderr.write(prompt);
  return new Promise<string>((resolve, reject) => {
    reader.once('line', resolve);
    reader.once('close', () => reject(new Error('no password was given')));
  }).finally(() => {
    reader.close();
    process.stdin.destroy();
    if (prompt) process.stderr.write('\n');
  });
}
