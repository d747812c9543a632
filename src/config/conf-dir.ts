import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { confDirCandidates, findConfDir, isSystemConfDir } from './places.js';
import { TextFile } from './text-file.js';
import type { Account } from './user-folders.js';

/** The configuration directory, of which there may be none. Gathers the warnings of the files read from it. */
export class ConfDir {
  readonly path: string | undefined;
  /** An ordinary user shares the machine's cells, but not its mount directory and cache. */
  readonly borrowed: boolean;
  readonly #account: Account;
  readonly #files: TextFile[] = [];

  constructor(stated: string | undefined, account: Account) {
    if (stated !== undefined && !existsSync(stated)) {
      throw new Error(`the configuration directory ${stated} does not exist. Check -confdir.`);
    }
    this.path = stated === undefined ? findConfDir(account) : resolve(stated);
    this.borrowed = stated === undefined && account.uid !== 0 && isSystemConfDir(this.path ?? '');
    this.#account = account;
  }

  get warnings(): string[] {
    return this.#files.flatMap((file) => file.warnings);
  }

  read(name: string): TextFile | undefined {
    const file = this.path === undefined ? undefined : TextFile.read(join(this.path, name));
    if (file) this.#files.push(file);
    return file;
  }

  missing(name: string, advice: string): Error {
    const where = this.path ?? confDirCandidates(this.#account).join(' or ');
    return new Error(`there is no ${name} file in ${where}. ${advice}`);
  }
}
