/** Turns a configuration file, however an editor saved it, into the lines that say something. */
import { isUtf8 } from 'node:buffer';
import { closeSync, constants, openSync, readSync } from 'node:fs';

/** The public CellServDB is about 36 KiB. */
const MAX_FILE_BYTES = 4 * 1024 * 1024;
const MAX_WARNINGS = 50;
const MAX_QUOTED_CHARACTERS = 60;

export interface Line {
  number: number;
  /** Trimmed, and neither blank nor a comment. */
  text: string;
}

export class TextFile {
  readonly lines: Line[] = [];
  readonly warnings: string[] = [];

  constructor(
    readonly path: string,
    bytes: Buffer,
  ) {
    for (const [index, raw] of splitLines(path, bytes).entries()) {
      const text = raw.trim();
      if (text !== '' && !text.startsWith('#')) this.lines.push({ number: index + 1, text });
    }
  }

  /** Undefined if there is no such file. */
  static read(path: string): TextFile | undefined {
    const bytes = readBounded(path);
    return bytes && new TextFile(path, bytes);
  }

  warn(line: Line, problem: string): void {
    if (this.warnings.length < MAX_WARNINGS) this.warnings.push(`${this.path}:${line.number}: ${problem}`);
    else this.warnings[MAX_WARNINGS] = `${this.path}: further warnings are left out`;
  }

  error(line: Line, problem: string): Error {
    return new Error(`${this.path}:${line.number}: ${problem}`);
  }
}

/** Makes a piece of input short and printable, for a message. */
export function quote(text: string): string {
  const shown = text.length > MAX_QUOTED_CHARACTERS ? `${text.slice(0, MAX_QUOTED_CHARACTERS)}...` : text;
  return `'${shown.replace(/\s/g, ' ').replace(/\p{C}/gu, '?')}'`;
}

/** Splits a line at its first `#`. */
export function splitComment(text: string): { words: string[]; comment: string } {
  const mark = text.includes('#') ? text.indexOf('#') : text.length;
  return { words: text.slice(0, mark).trim().split(/\s+/), comment: text.slice(mark + 1).trim() };
}

/** Does not trust the file's stated size, and does not wait on a pipe. */
function readBounded(path: string): Buffer | undefined {
  const buffer = Buffer.allocUnsafe(MAX_FILE_BYTES + 1);
  let length = 0;
  let fd: number | undefined;
  try {
    fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    for (let count = -1; count !== 0 && length < buffer.length; length += count) {
      count = readSync(fd, buffer, length, buffer.length - length, null);
    }
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code === 'ENOENT') return undefined;
    throw new Error(`cannot read ${path} (${message.split(',')[0]})`);
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
  if (length > MAX_FILE_BYTES) throw new Error(`${path} is over the limit of ${MAX_FILE_BYTES >> 20} MiB`);
  return buffer.subarray(0, length);
}

const LINE_END = /\r{0,2}\n|\r/;

function splitLines(path: string, bytes: Buffer): string[] {
  const wide = decodeUtf16(bytes);
  // Files get pasted together from many sites, so each line may have its own encoding.
  const lines = wide?.split(LINE_END) ?? bytes.toString('latin1').split(LINE_END).map(utf8IfValid);
  if (lines[0]?.includes('\0')) throw new Error(`${path} is not text. Save it as UTF-8.`);
  return lines;
}

function utf8IfValid(latin1: string): string {
  if (!/[\x80-\xff]/.test(latin1)) return latin1;
  const bytes = Buffer.from(latin1, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : latin1;
}

/** Known by its byte-order mark, or by the zero half of the ASCII character that all these files start with. */
function decodeUtf16(bytes: Buffer): string | undefined {
  const [first, second] = bytes;
  const units = bytes.subarray(0, bytes.length & ~1);
  if ((first === 0xff && second === 0xfe) || second === 0) return units.toString('utf16le');
  if ((first === 0xfe && second === 0xff) || first === 0) return Buffer.from(units).swap16().toString('utf16le');
  return undefined;
}
