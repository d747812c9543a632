/** Runs a command definition through commander. Both entry points resolve to the exit status and never reject. */
import { Command, Option } from 'commander';
import { productVersion } from '../../config/version.js';
import type { Definition, Suite } from './definition.js';
import { commandsOf, usage } from './help.js';
import { canonicalWords, matches, ParseError, ParseStatus } from './words.js';

/** @param words the command line after the program's name. */
export async function runCommand(definition: Definition, words: readonly string[]): Promise<number> {
  if (/^--?version$/.test(words.join(' '))) {
    console.log(productVersion());
    return 0;
  }
  const { name } = definition;
  return reportingErrors(name, () => dispatch(definition, words, name, `${name} -help`));
}

export function runSuite(suite: Suite, [first, ...words]: readonly string[]): Promise<number> {
  const program = suite.name;
  return reportingErrors(program, async () => {
    if (first === undefined) {
      console.log(`${program}: Type '${program} help' or '${program} help <topic>' for help`);
      return ParseStatus.usage;
    }
    const [command, rival] = matches(first.replace(/^--?(?=(help|version)$)/, ''), commandsOf(suite));
    if (!command || rival) {
      const message = `${rival ? 'Ambiguous' : 'Unrecognized'} operation '${first}'; type '${program} help' for list`;
      throw new ParseError(message, ParseStatus.unknownCommand);
    }
    const name = command.aliases?.includes(first) ? first : command.name;
    return dispatch(command, words, `${program} ${name}`, `${program} help ${name}`);
  });
}

async function dispatch(
  definition: Definition,
  words: readonly string[],
  invocation: string,
  helpCommand: string,
): Promise<number> {
  const command = new Command(invocation).helpOption(false).option('--help').argument('[trailing...]');
  const options = Object.entries(definition.parameters).map(([name, { type }]) => {
    const option = new Option(`--${name}${{ flag: '', single: ' <value>', list: ' <values...>' }[type]}`);
    command.addOption(type === 'flag' ? option.default(false) : option);
    return { name, key: option.attributeName() };
  });
  command.parse(canonicalWords(definition, words, helpCommand), { from: 'user' });

  if (command.getOptionValue('help')) {
    process.stdout.write(usage(invocation, definition));
    return 0;
  }
  const values = Object.fromEntries(options.map(({ name, key }) => [name, command.getOptionValue(key)]));
  return (await definition.run(values, command.args)) ?? 0;
}

async function reportingErrors(program: string, work: () => Promise<number>): Promise<number> {
  try {
    return await work();
  } catch (error) {
    console.error(`${program}: ${error instanceof Error ? error.message : String(error)}`);
    return error instanceof ParseError ? error.status : 1;
  }
}
