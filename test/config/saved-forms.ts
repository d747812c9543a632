import fc from 'fast-check';

const utf16be = (text: string) => Buffer.from(text, 'utf16le').swap16();

const ENCODINGS: Record<string, (text: string) => Buffer> = {
  'UTF-8': (text) => Buffer.from(text),
  'UTF-8 with a mark': (text) => Buffer.from(`\ufeff${text}`),
  'Latin-1': (text) => Buffer.from(text, 'latin1'),
  'UTF-16LE': (text) => Buffer.from(text, 'utf16le'),
  'UTF-16LE with a mark': (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  'UTF-16BE': utf16be,
  'UTF-16BE with a mark': (text) => utf16be(`\ufeff${text}`),
};

/** The ways in which people and their editors save the same lines. */
export const savedForm = fc.record({
  encoding: fc.constantFrom(...Object.keys(ENCODINGS)),
  lineEnd: fc.constantFrom('\n', '\r\n', '\r', '\r\r\n'),
  finalNewline: fc.boolean(),
  margin: fc.constantFrom('', ' ', '\t'),
  filler: fc.subarray(['', '# a comment', '  \t', '#>old.cell #retired']),
});

type SavedForm = typeof savedForm extends fc.Arbitrary<infer Form> ? Form : never;

export function save(lines: string[], { encoding, lineEnd, finalNewline, margin, filler }: SavedForm): Buffer {
  const text = lines.flatMap((line) => [...filler, margin + line + margin]).join(lineEnd);
  return ENCODINGS[encoding]!(finalNewline ? text + lineEnd : text);
}
