/**
 * The disk cache's index, kept as a log. The first line is `afsd cache VERSION CHUNK_BYTES`. Each later line is a
 * CRC-32 in hex, a space, and a record in JSON. Reading stops at the first bad line, which is safe because any
 * beginning of the log describes a state that was once true and chunk files never change. So nothing is synced.
 */
import { appendFileSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { lineOf, recordAt } from '../summed-lines.js';
import type { DurableIndex, IndexRecord } from './chunk-store.js';

const FORMAT_VERSION = 1;
const NEWLINE = 10;
const WRITE_DELAY_MS = 200;
const SPARE_LINES = 200;
const LINES_PER_WRITE = 4096;

type Current = Parameters<DurableIndex['start']>[0];

export class IndexFile implements DurableIndex {
  readonly #path: string;
  readonly #header: string;
  #current: Current | undefined;
  #unwritten: IndexRecord[] = [];
  #lines = 0;
  /** Until `start`, the beginning of the file whose records `load` has given. */
  #loaded: Buffer = Buffer.alloc(0);
  /** Whether the file holds every record so far but the unwritten ones. If not, it can only be replaced. */
  #isWhole = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(path: string, chunkBytes: number) {
    this.#path = path;
    this.#header = `afsd cache ${FORMAT_VERSION} ${chunkBytes}\n`;
  }

  /** Whether another process has at most added to the file since `load`, so that another `load` gives the rest. */
  get canContinue(): boolean {
    return this.#read().subarray(0, this.#loaded.length).equals(this.#loaded);
  }

  *load(): Generator<IndexRecord> {
    const log = this.#read();
    this.#isWhole = false;
    const version = Number(/^afsd cache (\d+) /.exec(log.toString('latin1', 0, 32))?.[1]);
    if (version > FORMAT_VERSION) {
      throw new Error(`${this.#path} was written by a newer afsd (format ${version}). Use another -cachedir.`);
    }
    // Chunks of another size are of no use.
    if (log.toString('latin1', 0, this.#header.length) !== this.#header) return;
    let at = Math.max(this.#header.length, this.#loaded.length);
    for (; at < log.length; this.#lines++) {
      const end = log.indexOf(NEWLINE, at);
      const record = end < 0 ? undefined : recordAt<IndexRecord>(log, at, end);
      if (!record) break;
      yield record;
      at = end + 1;
    }
    this.#loaded = log.subarray(0, at);
    this.#isWhole = at === log.length;
  }

  start(current: Current): void {
    this.#loaded = Buffer.alloc(0);
    this.#current = current;
    this.flush();
  }

  append(record: IndexRecord): void {
    this.#unwritten.push(record);
    this.#lines++;
    this.#timer ??= setTimeout(() => this.flush(), WRITE_DELAY_MS).unref();
  }

  flush(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const current = this.#current;
    if (!current) return;
    try {
      if (!this.#isWhole || this.#lines > 2 * current.size() + SPARE_LINES) this.#replace(current);
      else appendFileSync(this.#path, this.#unwritten.map(lineOf).join(''));
      this.#isWhole = true;
    } catch {
      // The disk is full. What the file holds stays true, and the next flush tries to replace it.
      this.#isWhole = false;
    }
    this.#unwritten = [];
  }

  #replace(current: Current): void {
    const draft = `${this.#path}.new`;
    try {
      writeFileSync(draft, this.#header, { mode: 0o600 });
      const lines: string[] = [];
      for (const record of current.records()) {
        if (lines.push(lineOf(record)) === LINES_PER_WRITE) appendFileSync(draft, lines.splice(0).join(''));
      }
      appendFileSync(draft, lines.join(''));
      renameSync(draft, this.#path);
      this.#lines = current.size();
    } finally {
      rmSync(draft, { force: true });
    }
  }

  #read(): Buffer {
    try {
      return readFileSync(this.#path);
    } catch {
      return Buffer.alloc(0);
    }
  }
}
