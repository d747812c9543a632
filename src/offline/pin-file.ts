/**
 * One pin on disk, as a log. Each line is a CRC-32 in hex, a space, and a record in JSON; docs/cache.md lists them.
 *
 * Every record was once true and stands alone, and contents are found by the version that it names. So a bad line is
 * skipped, and costs a refetch or an error. Only a right must never come back from an older line: when one is taken
 * away, the whole file is replaced.
 */
import { appendFileSync, closeSync, fsyncSync, openSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { lineOf, recordAt } from '../cache/summed-lines.js';
import { isDirectoryId } from '../protocol/status.js';
import { Copy, Entry, splitKey, type Definition } from './copy.js';

const FORMAT_VERSION = 1;
const ROWS_PER_LINE = 100;
/** The file is replaced when this much, and as much as it began with, has been added. */
const SPARE_BYTES = 65_536;

type Head = Definition & { readonly route: string[]; readonly root: string | null };
/** The last item is how many bytes of a file are kept, or else `Entry.text`. */
type Row = [vnode: number, unique: number, seen: string, rest: number | string];
type PinRecord =
  | [kind: 'pin', version: number, head: Head]
  | [kind: 'step', key: string, seen: string, text: string | null]
  | [kind: 'entries', rows: Row[]];

/** Gives nothing in the place of a bad line. */
function* recordsIn(log: Buffer): Generator<PinRecord | undefined, void, void> {
  for (let at = 0, end; at < log.length; at = end + 1) {
    end = log.indexOf('\n', at);
    if (end < 0) return yield undefined;
    yield recordAt<PinRecord>(log, at, end);
  }
}

function headOf(copy: Copy): PinRecord {
  const { definition, route, root } = copy;
  return ['pin', FORMAT_VERSION, { ...definition, route: [...route.keys()], root: root ? copy.keyOf(root) : null }];
}

function* recordsOf(copy: Copy, only?: ReadonlySet<Entry>): Generator<PinRecord> {
  for (const [key, step] of copy.route) if (only?.has(step) ?? true) yield ['step', key, step.seen, step.text ?? null];
  let rows: Row[] = [];
  for (const entry of only ?? copy.entries()) {
    if (!copy.has(entry) || !(only || entry.seen)) continue;
    if (rows.push([entry.vnode, entry.unique, entry.seen, entry.text ?? entry.kept]) < ROWS_PER_LINE) continue;
    yield ['entries', rows];
    rows = [];
  }
  if (rows.length > 0) yield ['entries', rows];
  yield headOf(copy);
}

/** The tree is what the last listings lead to from its top. */
function assemble({ route, root, ...definition }: Head, steps: Map<string, Entry>, rows: Map<number, Row>): Copy {
  const copy = new Copy(definition);
  for (const key of route) copy.route.set(key, steps.get(key) ?? stepAt(key));
  copy.replant(root ?? undefined);
  for (let stack = copy.root ? [copy.root] : [], entry; (entry = stack.pop());) {
    const row = rows.get(entry.vnode);
    if (row?.[1] !== entry.unique) continue;
    rows.delete(entry.vnode);
    const [, , seen, rest] = row;
    const text = typeof rest === 'string' ? rest : undefined;
    if (typeof rest === 'number') copy.keep(entry, rest);
    if (isDirectoryId(entry)) for (const child of copy.noteFolder(entry, seen, text).added) stack.push(child);
    else copy.note(entry, seen, text);
  }
  return copy;
}

export function stepAt(key: string): Entry {
  const [, { vnode, unique }] = splitKey(key);
  return new Entry(vnode, unique, undefined);
}

export class PinFile {
  /** How many more bytes may be added. */
  #spareBytes = 0;

  constructor(readonly path: string) {}

  /** Throws if it does not say whose pin it is, or is of a later format. */
  read(): { copy: Copy; badLines: number } {
    const log = readFileSync(this.path);
    const steps = new Map<string, Entry>();
    const rows = new Map<number, Row>();
    let head: Head | undefined;
    let badLines = 0;
    let heads = 0;
    for (const record of recordsIn(log)) {
      if (!record) {
        badLines++;
      } else if (record[0] === 'pin') {
        if (record[1] > FORMAT_VERSION) throw new Error(`it was written by a newer afsd (format ${record[1]})`);
        head = record[2];
        heads++;
      } else if (record[0] === 'step') {
        steps.set(record[1], Object.assign(stepAt(record[1]), { seen: record[2], text: record[3] ?? undefined }));
      } else if (record[0] === 'entries') {
        for (const row of record[1]) rows.set(row[0], row);
      }
    }
    if (!head) throw new Error('it is damaged');
    const copy = assemble(head, steps, rows);
    if (badLines === 0) copy.unsaved = new Set();
    // One that has been added to is replaced soon, or it would grow with each run.
    this.#spareBytes = SPARE_BYTES + (heads > 2 ? 0 : log.length);
    return { copy, badLines };
  }

  /** Writes what is unsaved, and the definition. If it throws, what is on disk gives no right that has gone. */
  save(copy: Copy): void {
    const { unsaved } = copy;
    try {
      if (unsaved === 'all' || this.#spareBytes < 0) this.#replace(copy);
      else this.#append(copy, unsaved);
      copy.unsaved = new Set();
    } catch (error) {
      // It may end in half a line.
      this.#spareBytes = -1;
      if (unsaved === 'all') this.remove();
      throw error;
    }
  }

  remove(): void {
    for (const path of [this.path, `${this.path}.new`]) rmSync(path, { force: true });
  }

  #append(copy: Copy, unsaved: ReadonlySet<Entry>): void {
    const lines = Array.from(recordsOf(copy, unsaved), lineOf).join('');
    appendFileSync(this.path, lines, { mode: 0o600 });
    this.#spareBytes -= lines.length;
  }

  /** The definition goes first as well as last, so that no one bad line loses the pin. */
  #replace(copy: Copy): void {
    const draft = `${this.path}.new`;
    const fd = openSync(draft, 'w', 0o600);
    try {
      let bytes = 0;
      appendFileSync(fd, lineOf(headOf(copy)));
      for (const record of recordsOf(copy)) {
        const line = lineOf(record);
        appendFileSync(fd, line);
        bytes += line.length;
      }
      fsyncSync(fd);
      renameSync(draft, this.path);
      this.#spareBytes = SPARE_BYTES + bytes;
    } finally {
      closeSync(fd);
      rmSync(draft, { force: true });
    }
  }
}
