/** The results as Markdown. */
import type { ChunkResult } from './chunks.js';
import type { Comparison } from './compare.js';
import type { DumpResult } from './dumps.js';
import type { PinResult } from './pins.js';
import type { ScaleResult } from './scale.js';
import { rounded, type Estimate, type Summary } from './summary.js';

const withSpread = ({ median, least, most }: Summary): string =>
  `${rounded(median)} (${rounded(least)}-${rounded(most)})`;

const withInterval = ({ mean, low, high }: Estimate): string =>
  `${mean.toFixed(2)}x (${low.toFixed(2)}-${high.toFixed(2)})`;

function table(heads: string[], rows: string[][]): string {
  if (rows.length === 0) return '';
  const widths = heads.map((head, column) => Math.max(head.length, ...rows.map((row) => row[column]!.length)));
  const line = (cells: string[]): string =>
    `| ${cells.map((cell, column) => cell.padEnd(widths[column]!)).join(' | ')} |\n`;
  return `\n${[heads, widths.map((width) => '-'.repeat(width)), ...rows].map(line).join('')}`;
}

/** One table for each rival. */
export function comparisonTables(comparisons: Comparison[], contender: string): string {
  const tables = [...new Set(comparisons.map(({ rival }) => rival))].map((rival) => {
    const rows = comparisons.filter((row) => row.rival === rival);
    const showsPairs = rival === 'the other build' && rows.every(({ paired }) => paired);
    return table(
      ['Work', 'Unit', contender, rival, 'Ratio', ...(showsPairs ? ['By pairs (95% interval)'] : [])],
      rows.map(({ work, unit, ours, stock, ratio, paired }) => [
        work,
        unit,
        withSpread(ours),
        withSpread(stock),
        `${rounded(ratio)}x`,
        ...(showsPairs ? [withInterval(paired!)] : []),
      ]),
    );
  });
  return tables.join('');
}

export function chunkTable(results: ChunkResult[]): string {
  const sizes = [...new Set(results.map(({ chunkKib }) => chunkKib))];
  const rows = results.filter(({ chunkKib }) => chunkKib === sizes.at(-1));
  return table(
    ['Cache', 'Level', ...sizes.map((kib) => `${kib} KiB`), 'Our CPU', "Server's CPU"],
    rows.map(({ cache, level, ourCpuMsPerMib, serverCpuMsPerMib }) => [
      cache,
      level,
      ...results.filter((row) => row.cache === cache && row.level === level).map((row) => withSpread(row.mibPerSecond)),
      `${rounded(ourCpuMsPerMib)} ms/MiB`,
      `${rounded(serverCpuMsPerMib)} ms/MiB`,
    ]),
  );
}

export function scaleTable(results: ScaleResult[]): string {
  return table(
    ['Work', 'Seconds', 'Peak resident MiB'],
    results.map(({ work, seconds, peakMib }) => [work, rounded(seconds), rounded(peakMib)]),
  );
}

export function pinTable(results: PinResult[]): string {
  return table(
    ['Work', 'Seconds', 'Our CPU seconds', 'Calls', 'Peak resident MiB'],
    results.map(({ work, seconds, cpuSeconds, calls, peakMib }) => [
      work,
      ...[seconds, cpuSeconds, calls, peakMib].map((figure) => rounded(figure)),
    ]),
  );
}

export function dumpTable(results: DumpResult[]): string {
  return table(
    ['Work', 'Our MiB/s', "OpenAFS's", 'Ratio', 'Our CPU ms/MiB', "OpenAFS's", 'Our peak MiB'],
    results.map(({ work, ours, stock }) => [
      work,
      withSpread(ours.mibPerSecond),
      withSpread(stock.mibPerSecond),
      `${rounded(ours.mibPerSecond.median / stock.mibPerSecond.median)}x`,
      rounded(ours.cpuMsPerMib),
      rounded(stock.cpuMsPerMib),
      rounded(ours.peakMib),
    ]),
  );
}
