/** Rewrites AFS syntax (one dash, prefixes, values by position, open-ended lists) as `--name=value` words. */
import type { Definition, Named, Parameter } from './definition.js';

/** The low byte of OpenAFS's command-parser error codes, which is what its programs exit with. */
export const ParseStatus = {
  notList: 2,
  tooMany: 3,
  usage: 4,
  unknownCommand: 5,
  unknownSwitch: 6,
  tooFew: 8,
} as const;

export class ParseError extends Error {
  constructor(
    message: string,
    readonly status: number,
  ) {
    super(message);
  }
}

type Candidate = Named & { readonly name: string; readonly hidden?: boolean };
type Slot = Parameter & { readonly name: string };

export const namesOf = (candidate: Candidate): string[] => [candidate.name, ...(candidate.aliases ?? [])];

/** Everything that `word` may stand for: exactly one candidate unless it is unknown or ambiguous. */
export function matches<T extends Candidate>(word: string, candidates: readonly T[]): T[] {
  const exact = candidates.filter((candidate) => namesOf(candidate).includes(word));
  if (exact.length > 0) return exact;
  const prefixed = candidates.filter((each) => !each.hidden && namesOf(each).some((name) => name.startsWith(word)));
  const preferred = prefixed.filter((candidate) => !candidate.yields);
  return preferred.length > 0 ? preferred : prefixed;
}

export function slotsOf(definition: Definition): Slot[] {
  const slots = Object.entries(definition.parameters).map(([name, parameter]) => ({ ...parameter, name }));
  return [...slots, { name: 'help', type: 'flag', help: 'show this help' }];
}

/** @param helpCommand what to suggest typing after a mistake. */
export function canonicalWords(definition: Definition, words: readonly string[], helpCommand: string): string[] {
  const slots = slotsOf(definition);
  const byPosition = slots.filter((slot) => slot.type !== 'flag' && !slot.hidden && definition.positional !== false);
  const takesRest = byPosition.find((slot) => slot.takesRest) ?? byPosition.findLast((slot) => slot.type === 'list');
  const opened = new Set<Slot>();
  const filled = new Set<Slot>();
  const canonical: string[] = [];
  let current = byPosition[0];

  function addValue(value: string): void {
    if (!current) throw new ParseError('Too many arguments', ParseStatus.tooMany);
    if (current.type === 'single' && filled.has(current)) {
      throw new ParseError(`Too many values after switch -${current.name}`, ParseStatus.notList);
    }
    filled.add(current);
    canonical.push(`--${current.name}=${value}`);
    // Position counts until the first option that takes a value.
    if (opened.size === 0 && current !== takesRest) current = byPosition[byPosition.indexOf(current) + 1] ?? current;
  }

  function addSwitch(word: string): void {
    const [, name = '', value] = /^--?([^=]*)(?:=(.*))?$/s.exec(word) ?? [];
    const [slot, rival] = name === '' ? [] : matches(name, slots);
    if (!slot || rival) {
      const message = `Unrecognized or ambiguous switch '${word}'; type '${helpCommand}' for detailed help`;
      throw new ParseError(message, ParseStatus.unknownSwitch);
    }
    if (slot.type === 'flag') {
      if (value !== undefined) {
        throw new ParseError(`Switch '-${slot.name}' doesn't take an argument`, ParseStatus.tooMany);
      }
      filled.add(slot);
      canonical.push(`--${slot.name}`);
      return;
    }
    opened.add(slot);
    current = slot;
    if (value !== undefined) addValue(value);
  }

  for (const [index, word] of words.entries()) {
    if (word === '--' && definition.trailing) {
      canonical.push(...words.slice(index));
      break;
    }
    if (/^-(?!\d)/.test(word)) addSwitch(word);
    else addValue(word);
  }

  const [firstHelp, firstRest] = [canonical.indexOf('--help'), canonical.indexOf('--')];
  if (firstHelp >= 0 && (firstRest < 0 || firstHelp < firstRest)) return ['--help'];
  for (const slot of slots.filter((each) => !filled.has(each))) {
    // The stray space is in OpenAFS's message too.
    if (opened.has(slot))
      throw new ParseError(` The field '-${slot.name}' isn't completed properly`, ParseStatus.tooFew);
    if (slot.required) throw new ParseError(`Missing required parameter '-${slot.name}'`, ParseStatus.tooFew);
  }
  return canonical;
}
