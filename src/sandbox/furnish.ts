import { Client } from './client.js';
import { FOREIGN_CELL, HOME_CELL } from './layout.js';
import type { Sandbox } from './sandbox.js';
import type { Workspace } from './workspace.js';

const MIB = 1024;
const GIB = 1024 * MIB;

/** Where a user's volume is mounted, from the root of AFS. */
export const homeOf = (user: string): string => `${HOME_CELL}/user/${user}`;

/** What to do at the root of each volume, as an administrator. A new folder takes its parent's ACL. */
const CONTENTS: Record<string, Record<string, string>> = {
  [HOME_CELL]: {
    'root.afs': `
      fs setacl . system:anyuser rl
      fs mkmount ${HOME_CELL} root.cell -cell ${HOME_CELL}
      fs mkmount .${HOME_CELL} root.cell -cell ${HOME_CELL} -rw
      fs mkmount ${FOREIGN_CELL} root.cell -cell ${FOREIGN_CELL}`,
    'root.cell': `
      fs setacl . system:anyuser rl
      mkdir user
      fs mkmount user/alice user.alice
      fs mkmount user/bob user.bob
      fs mkmount software software`,
    software: `
      fs setacl . system:anyuser rl
      echo 'This volume has a read-only copy on each file server.' > README`,
    'user.alice': `
      fs setacl . alice all
      echo 'Only alice can read this.' > notes.txt
      mkdir public
      fs setacl public system:anyuser rl
      fs setacl . system:anyuser l
      echo 'Anyone can read this.' > public/hello.txt
      chown 1001 . notes.txt public public/hello.txt
      fs mkmount OldFiles user.alice.backup -fast`,
    'user.bob': `
      fs setacl . bob all
      echo 'Only bob can read this.' > notes.txt
      chown 1002 . notes.txt`,
  },
  [FOREIGN_CELL]: {
    'root.cell': `
      fs setacl . system:anyuser rl
      echo 'This is another cell, with its own servers and users.' > README`,
  },
};

/**
 * Gives a new sandbox its volumes, mount points, ACLs and sample files. The last three take a client: this returns the
 * one it used, still running, with -dynroot and root logged in as admin of both cells.
 */
export async function furnish(workspace: Workspace, { layout, home }: Sandbox): Promise<Client> {
  const admin = new Client(workspace, layout, { args: ['-dynroot', '-memcache', '-blocks', String(16 * MIB)] });
  await Promise.all([
    home.createVolume('software'),
    home.createVolume('user.alice', { quota: 32 * GIB }),
    home.createVolume('user.bob', { quota: 10 * MIB, server: home.fileServers[1] }),
    admin.start(),
  ]);

  for (const [cell, volumes] of Object.entries(CONTENTS)) {
    await admin.login('admin', { cell });
    await Promise.all(
      Object.entries(volumes).map(([volume, script]) =>
        admin.output(['sh', '-ec', `umask 022${script}`], { cwd: admin.volumePath(volume, cell) }),
      ),
    );
  }

  await Promise.all([
    ...['root.afs', 'root.cell', 'software'].map((volume) => home.replicate(volume)),
    home.vos('backup', '-id', 'user.alice'),
  ]);
  return admin;
}
