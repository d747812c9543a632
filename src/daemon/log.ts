import { openSync, writeSync } from 'node:fs';
import { isatty } from 'node:tty';
import { pino, type Logger } from 'pino';
import type { Settings } from '../config/settings.js';

const STDOUT = 1;

function readable(line: string): string {
  const { time, level, msg } = JSON.parse(line) as { time: string; level: string; msg: string };
  return `${new Date(time).toTimeString().slice(0, 8)} ${level.padEnd(5)} ${msg}\n`;
}

/** The log: plain lines on a terminal, JSON anywhere else. */
export function openLog({ logFile, logLevel }: Settings): Logger {
  const fd = logFile === undefined ? STDOUT : openSync(logFile, 'a', 0o600);
  const format = isatty(fd) ? readable : (line: string) => line;
  const write = (line: string): void => {
    try {
      writeSync(fd, format(line));
    } catch {
      // A full disk or a closed pipe must not stop the file system.
    }
  };
  const formatters = { level: (level: string) => ({ level }) };
  return pino({ level: logLevel, base: undefined, timestamp: pino.stdTimeFunctions.isoTime, formatters }, { write });
}
