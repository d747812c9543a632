/** Where a dump's bytes come from: a file, which can be read again, or a pipe, which cannot. */
import { randomUUID } from 'node:crypto';
import { closeSync, createReadStream, fstatSync, openSync, readFileSync, readSync, unlinkSync } from 'node:fs';
import { writeFileSync } from 'node:fs';
import { Socket } from 'node:net';
import { join } from 'node:path';
import { addAbortSignal, type Readable } from 'node:stream';
import { DumpError, type DumpSummary, type DumpVnode } from './format.js';
import { DumpParser } from './parser.js';

const STANDARD_INPUT = 0;
const SCAN_BYTES = 64 * 1024;
const STREAM_BYTES = 256 * 1024;

/** A dump that can be read at any offset. */
export class DumpFile {
  readonly #fd: number;

  constructor(
    readonly name: string,
    fd: number,
  ) {
    this.#fd = fd;
  }

  /** Checks all of the dump's structure, and seeks past the files' contents. */
  check(onVnode?: (vnode: DumpVnode) => void): DumpSummary {
    const { size } = fstatSync(this.#fd);
    const parser = new DumpParser(onVnode);
    const buffer = Buffer.allocUnsafe(SCAN_BYTES);
    while (parser.position < size) {
      parser.push(this.read(parser.position, buffer.subarray(0, size - parser.position)));
      parser.passOver(size - parser.position);
    }
    return parser.finish();
  }

  /** Fills `target`, and returns it. */
  read(offset: number, target: Buffer): Buffer {
    for (let filled = 0; filled < target.length;) {
      const count = readSync(this.#fd, target, filled, target.length - filled, offset + filled);
      if (count === 0) throw new DumpError('it was cut short while it was being read');
      filled += count;
    }
    return target;
  }

  /** Each piece is valid until the next is asked for. */
  *pieces(): Generator<Buffer> {
    const { size } = fstatSync(this.#fd);
    const buffer = Buffer.allocUnsafe(STREAM_BYTES);
    for (let at = 0; at < size; at += STREAM_BYTES) yield this.read(at, buffer.subarray(0, size - at));
  }

  close(): void {
    closeSync(this.#fd);
  }
}

/** A dump that can be read once, from its start. */
class DumpPipe {
  readonly #stream: Readable;

  constructor(
    readonly name: string,
    stream: Readable,
  ) {
    this.#stream = stream;
  }

  /** `signal` ends a wait for the writer. */
  pieces(signal?: AbortSignal): AsyncIterable<Buffer> {
    return signal ? addAbortSignal(signal, this.#stream) : this.#stream;
  }

  /** Copies the dump to a file with no name, so that nothing is left of it however the process ends. */
  async spool(signal?: AbortSignal): Promise<DumpFile> {
    // /tmp is often held in memory.
    const folder = process.env.TMPDIR || '/var/tmp';
    const inFolder = <T>(work: () => T): T => {
      try {
        return work();
      } catch (error) {
        const advice = 'set TMPDIR to a folder with room for it, or give it as a file';
        throw new Error(`cannot keep a copy of the dump in ${folder} (${(error as Error).message}); ${advice}`);
      }
    };
    const path = join(folder, `vos-${randomUUID()}`);
    const fd = inFolder(() => openSync(path, 'wx+', 0o600));
    try {
      unlinkSync(path);
      // What is no dump is refused before it fills the disk.
      const parser = new DumpParser();
      for await (const piece of this.pieces(signal)) {
        parser.push(piece);
        inFolder(() => writeFileSync(fd, piece));
      }
      return new DumpFile(this.name, fd);
    } catch (error) {
      closeSync(fd);
      throw error;
    }
  }

  close(): void {
    this.#stream.destroy();
  }
}

export type DumpSource = DumpFile | DumpPipe;

/** @param path bytes held as Latin-1. Without it, standard input. */
export function openDump(path?: string): DumpSource {
  const name = path ?? 'standard input';
  const fd = path === undefined ? STANDARD_INPUT : openSync(Buffer.from(path, 'latin1'), 'r');
  const status = fstatSync(fd);
  if (status.isDirectory()) {
    closeSync(fd);
    throw new DumpError('it is a directory');
  }
  // Standard input may be a file of which an earlier command has read a part.
  const isAtStart = (): boolean => /^pos:\s+0$/m.test(readFileSync(`/proc/self/fdinfo/${fd}`, 'latin1'));
  if (status.isFile() && (path !== undefined || isAtStart())) return new DumpFile(name, fd);
  if (path === undefined) return new DumpPipe(name, process.stdin);
  // A read that blocks in the thread pool could not be interrupted.
  return new DumpPipe(name, status.isFIFO() ? new Socket({ fd, writable: false }) : createReadStream('', { fd }));
}
