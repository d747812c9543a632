/** The lines of the logs on disk: a CRC-32 in hex, a space, and a record in JSON. */
import { crc32 } from 'node:zlib';

const SUM_DIGITS = 8;

export function lineOf(record: unknown): string {
  const json = JSON.stringify(record);
  return `${crc32(json).toString(16).padStart(SUM_DIGITS, '0')} ${json}\n`;
}

/** The record of the line that begins at `start`, and has its newline at `end`. Nothing if the line is damaged. */
export function recordAt<T>(log: Buffer, start: number, end: number): T | undefined {
  const json = log.subarray(start + SUM_DIGITS + 1, end);
  const isSound = json.length > 0 && crc32(json) === Number(`0x${log.toString('latin1', start, start + SUM_DIGITS)}`);
  return isSound ? (JSON.parse(json.toString()) as T) : undefined;
}
