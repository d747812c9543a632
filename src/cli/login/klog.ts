/** `klog`'s command line: that of OpenAFS's `klog.krb5`, with the AFS 3 manual's options and abbreviations. */
import { defineCommand } from '../syntax/definition.js';

const accepted = { type: 'flag', hidden: true, help: 'accepted for older klogs' } as const;

export const klog = defineCommand({
  name: 'klog',
  summary: 'get an AFS token with your Kerberos password',
  parameters: {
    principal: { type: 'single', value: 'user name', help: 'who to log in as; by default your login name' },
    password: { type: 'single', help: 'the password, which other users may see in ps; better leave it out' },
    cell: { type: 'single', help: 'the cell to log in to; by default the home cell' },
    k: { type: 'single', value: 'realm', help: 'the Kerberos realm' },
    pipe: { type: 'flag', help: 'read the password from standard input, with no prompt' },
    silent: { type: 'flag', help: 'print no errors' },
    lifetime: { type: 'single', value: 'hh[:mm[:ss]]', help: 'ask for a token that lasts this long' },
    tmp: { type: 'flag', help: 'also keep the Kerberos tickets, as kinit would' },
    noprdb: { type: 'flag', help: 'do not look up your AFS ID' },
    servers: { ...accepted, type: 'list', aliases: ['s'] },
    x: accepted,
    setpag: accepted,
    unwrap: accepted,
    insecure_des: accepted,
  },
  async run(values) {
    // Takes the password out of ps.
    process.title = 'klog';
    const { logIn } = await import('./klog-session.js');
    try {
      await logIn(values);
      return 0;
    } catch (error) {
      if (values.silent) return 1;
      throw error;
    }
  },
});
