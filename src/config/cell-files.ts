/** ThisCell, CellServDB and CellAlias. A bad line in either list is skipped with a warning. */
import { parseAddress, parseCellName } from './names.js';
import type { CellAlias, CellEntry, DatabaseServer } from './settings.js';
import { quote, splitComment, type TextFile } from './text-file.js';

/** OpenAFS allows 8. */
export const MAX_SERVERS_PER_CELL = 64;

export function parseThisCell(file: TextFile): string {
  const [line, extra] = file.lines;
  if (!line) throw new Error(`${file.path} names no cell. Put the name of your home cell in it.`);
  const { words } = splitComment(line.text);
  const name = parseCellName(words.join(' '));
  if (!name) throw file.error(line, `${quote(line.text)} is not a cell name`);
  if (extra) file.warn(extra, `ignored: the home cell is ${name}, from line ${line.number}`);
  return name;
}

/** A cell listed twice keeps its first place and its last entry. */
export function parseCellServDB(file: TextFile): CellEntry[] {
  const cells = new Map<string, CellEntry>();
  // After a cell's line is skipped its servers are too, or the cell above would be given them.
  let cell: CellEntry | 'skipped' | undefined;

  for (const line of file.lines) {
    const skip = (problem: string): void => file.warn(line, `skipped ${quote(line.text)}: ${problem}`);
    if (line.text.startsWith('>')) {
      cell = parseCellLine(line.text.slice(1)) ?? 'skipped';
      if (cell === 'skipped') skip("a cell's line is '>cell #description'. Its servers are skipped too");
      else cells.set(cell.name, cell);
      continue;
    }
    const server = parseServerLine(line.text);
    if (cell === 'skipped' && server) continue;

    if (!server && lacksOnlyItsMark(line.text) && (typeof cell !== 'object' || cell.servers.length > 0)) {
      skip("a cell's line starts with '>', a server's with its address. The servers below it are skipped too");
      cell = 'skipped';
    } else if (!server) skip("a server's line is 'IPv4-address #host'");
    else if (typeof cell !== 'object') skip("no '>cell' line comes before this server");
    else if (cell.servers.length >= MAX_SERVERS_PER_CELL) skip(`a cell has ${MAX_SERVERS_PER_CELL} servers at most`);
    else if (!cell.servers.some(({ address }) => address === server.address)) cell.servers.push(server);
  }
  return [...cells.values()];
}

function parseCellLine(text: string): CellEntry | undefined {
  const { words, comment } = splitComment(text);
  const [name, linkedCell] = words.slice(0, 2).map(parseCellName);
  if (!name || words.length > 2 || (words.length === 2 && !linkedCell)) return undefined;
  return { name, description: comment, ...(linkedCell && { linkedCell }), servers: [] };
}

function lacksOnlyItsMark(text: string): boolean {
  return /^[a-z][\w-]*\.[a-z]/i.test(text) && parseCellLine(text) !== undefined;
}

function parseServerLine(text: string): DatabaseServer | undefined {
  const { words, comment } = splitComment(text);
  const [first = '', bareHost] = words;
  const clone = first.startsWith('[') && first.endsWith(']');
  const address = parseAddress(clone ? first.slice(1, -1) : first);
  if (!address || words.length > 2) return undefined;
  const host = bareHost ?? comment.split(/\s/, 1)[0];
  return { address, ...(host && { host }), clone };
}

/** An alias listed twice means its last cell. */
export function parseCellAlias(file: TextFile): CellAlias[] {
  const aliases = new Map<string, CellAlias>();
  for (const line of file.lines) {
    const { words } = splitComment(line.text);
    const [cell, alias] = words.slice(0, 2).map(parseCellName);
    if (cell && alias && words.length === 2) aliases.set(alias, { alias, cell });
    else file.warn(line, `skipped ${quote(line.text)}: a line is 'cell alias'`);
  }
  return [...aliases.values()];
}
