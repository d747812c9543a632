import { join } from 'node:path';
import { Client } from '../sandbox/client.js';
import { furnish, homeOf } from '../sandbox/furnish.js';
import { FOREIGN_CELL, HOME_CELL } from '../sandbox/layout.js';
import { startSandbox } from '../sandbox/sandbox.js';
import { exitStatus, hasTerminal, Workspace, type Command, type Service } from '../sandbox/workspace.js';

const USER = 'alice';
const ENDING_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/**
 * Starts a sandbox, mounts it with `afsdArguments`, and runs `command`, or else a shell, in a sample user's home.
 * Returns its exit status once everything is gone again.
 */
export async function runDemo(afsdArguments: string[], command: string[]): Promise<number> {
  const workspace = new Workspace();
  let foreground: Pick<Service, 'exited' | 'signal'> | undefined;
  let interruption: NodeJS.Signals | undefined;
  const onSignal = (signal: NodeJS.Signals): void => {
    if (!foreground) {
      interruption = signal;
      void workspace.close();
    } else if (signal !== 'SIGINT' || !hasTerminal()) {
      // A terminal's Ctrl-C has reached the program already. A hang-up is the one signal that makes a shell leave.
      foreground.signal(command.length > 0 ? signal : 'SIGHUP');
    }
  };
  for (const signal of ENDING_SIGNALS) process.on(signal, onSignal);

  try {
    if (command.length === 0) console.error('Starting two throw-away AFS cells on this machine...');
    const { client, password } = await mountSandbox(workspace, afsdArguments);
    const home = join(client.mountDir, homeOf(USER));
    const [program, ...words] = command;
    if (program === undefined) console.error(welcome(client.mountDir, password));
    const env = { ...process.env, ...client.environment(), AFS: client.mountDir, PWD: home };
    foreground = workspace.attach(program === undefined ? shell(workspace) : [program, ...words], home, env);
    return await foreground.exited;
  } catch (error) {
    if (interruption) return exitStatus(null, interruption);
    throw error;
  } finally {
    await workspace.close();
    for (const signal of ENDING_SIGNALS) process.off(signal, onSignal);
  }
}

async function mountSandbox(workspace: Workspace, args: string[]): Promise<{ client: Client; password: string }> {
  const sandbox = await startSandbox(workspace);
  const admin = await furnish(workspace, sandbox);
  const client = new Client(workspace, sandbox.layout, { args });
  await Promise.all([admin.stop(), client.start()]);
  await client.login(USER);
  return { client, password: sandbox.layout.password };
}

/** Bash without the user's start-up files, which could take our commands off the PATH. */
function shell(workspace: Workspace): Command {
  const startUp = workspace.writeFile(join(workspace.dir, 'bashrc'), "PS1='afsd demo:\\W\\$ '\nunset HISTFILE\n");
  return ['bash', '--rcfile', startUp];
}

function welcome(mountDir: string, password: string): string {
  return `
AFS is mounted at ${mountDir} ($AFS). You are ${USER}, in her home directory. Some things to try:

  tokens                                    who you are
  fs listacl . public                       who may do what here
  cp -r /usr/include . && fs listquota      write some files
  ls OldFiles                               the backup of this volume
  fs whereis $AFS/${HOME_CELL}/software        a volume with two replicas
  cat $AFS/${FOREIGN_CELL}/README              another cell
  cat ../bob/notes.txt                      refused, until you:
  kinit bob && aklog                        every password is ${password}

"exit" stops the servers and deletes everything, your files included.
`;
}
