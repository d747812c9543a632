/** `aklog`'s command line. */
import { defineCommand } from '../syntax/definition.js';
import { runCommand } from '../syntax/run.js';

const accepted = { type: 'flag', hidden: true, help: 'accepted for OpenAFS' } as const;

export const aklog = defineCommand({
  name: 'aklog',
  summary: 'get AFS tokens from your Kerberos tickets',
  parameters: {
    cell: { type: 'list', aliases: ['c'], help: 'cells to log in to; by default the home cell and those in ~/.xlog' },
    k: { type: 'single', value: 'realm', help: 'the Kerberos realm of the cell just named' },
    path: { type: 'list', aliases: ['p'], help: 'log in to every cell on the way to these paths' },
    linked: { type: 'flag', help: 'log in to linked cells too' },
    renew: { type: 'flag', help: 'keep the tokens fresh in the background, until unlog or the end of the PAG' },
    noprdb: { type: 'flag', help: 'do not look up your AFS ID' },
    noauth: { type: 'flag', help: 'find the cells, but get no token' },
    d: { type: 'flag', help: 'show each step' },
    force: accepted,
    insecure_des: accepted,
    setpag: accepted,
    config: { ...accepted, type: 'single' },
  },
  async run(values) {
    const { logIn } = await import('./aklog-session.js');
    return logIn({ ...values, cells: values.cell ?? [], paths: values.path ?? [], realm: values.k });
  },
});

/** Resolves to the exit status, which is 1 for any mistake in the words. */
export async function runAklog(words: string[]): Promise<number> {
  let status: number | void = undefined;
  const run: typeof aklog.run = async (...values) => void (status = await aklog.run(...values));
  const parseStatus = await runCommand({ ...aklog, run }, spellOut(words));
  return status ?? Math.min(parseStatus, 1);
}

/** In OpenAFS a bare word is a path if it looks like one, and `-k REALM` belongs to the cell before it: `cell@REALM`. */
function spellOut(words: string[]): string[] {
  const spelled: string[] = [];
  for (let index = 0; index < words.length; index++) {
    const [word = '', next] = words.slice(index);
    if (word === '-k' && next && /^--?c(e|el|ell)?$/.test(spelled.at(-2) ?? '')) {
      spelled.push(`${spelled.pop()}@${next}`);
      index++;
    } else if (word.startsWith('-') || /^--?(c(e|el|ell|onfig)?|p(a|at|ath)?|k)$/.test(spelled.at(-1) ?? '')) {
      spelled.push(word);
    } else {
      spelled.push(/\/|^\.\.?$/.test(word) ? '-path' : '-cell', word);
    }
  }
  return spelled;
}
