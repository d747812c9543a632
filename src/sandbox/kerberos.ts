import { randomUUID } from 'node:crypto';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { USERS, type CellLayout, type SandboxLayout } from './layout.js';
import type { Workspace } from './workspace.js';

const TICKET_LIFETIME = '7d';

/** The clients' krb5.conf: both realms, and no DNS. */
export function krb5Config({ home, foreign }: SandboxLayout): string {
  const cells = [home, foreign];
  return [
    '[libdefaults]',
    `default_realm = ${home.realm}`,
    `ticket_lifetime = ${TICKET_LIFETIME}`,
    ...['dns_lookup_kdc', 'dns_lookup_realm', 'dns_uri_lookup', 'dns_canonicalize_hostname', 'rdns'].map(
      (setting) => `${setting} = false`,
    ),
    '[realms]',
    ...cells.flatMap(({ realm, kdc }) => [`${realm} = {`, `kdc = ${kdc}`, '}']),
    '[domain_realm]',
    ...cells.flatMap(({ name, realm, databaseServers }) => [name, ...databaseServers].map((at) => `${at} = ${realm}`)),
    '',
  ].join('\n');
}

/** One cell's Kerberos realm. */
export class Realm {
  readonly #workspace: Workspace;
  readonly #sandbox: SandboxLayout;
  readonly #cell: CellLayout;
  readonly #env: { KRB5_CONFIG: string; KRB5_KDC_PROFILE: string };

  constructor(workspace: Workspace, sandbox: SandboxLayout, cell: CellLayout) {
    this.#workspace = workspace;
    this.#sandbox = sandbox;
    this.#cell = cell;
    this.#env = { KRB5_CONFIG: sandbox.krb5Config, KRB5_KDC_PROFILE: join(cell.dir, 'kdc.conf') };
  }

  /** Makes the database and writes the cell's key to `keytab`. */
  async create(keytab: string): Promise<void> {
    const { name, realm } = this.#cell;
    const { home, foreign } = this.#sandbox;
    this.#workspace.writeFile(this.#env.KRB5_KDC_PROFILE, this.#profile());
    await this.#workspace.output([this.#program('kdb5_util'), '-r', realm, 'create', '-s'], {
      env: this.#env,
      input: `${randomUUID()}\n`.repeat(2),
    });
    await this.#kadmin(
      `addprinc -clearpolicy -randkey afs/${name}`,
      `ktadd -k "${keytab}" afs/${name}`,
      // The same key in both realms lets the home cell's users get tickets for the foreign cell.
      ...[`krbtgt/${foreign.realm}@${home.realm}`, ...Object.keys(USERS)].map((user) => this.#addprinc(user)),
    );
  }

  async startKdc(): Promise<void> {
    const log = join(this.#cell.dir, 'kdc.log');
    const kdc = this.#workspace.start([this.#program('krb5kdc'), '-n', '-r', this.#cell.realm], log, {
      env: this.#env,
    });
    await kdc.waitFor('the KDC', () => readFileSync(log, 'utf8').includes('commencing operation'));
  }

  addPrincipal(name: string): Promise<void> {
    return this.#kadmin(this.#addprinc(name));
  }

  #addprinc(name: string): string {
    return `addprinc -clearpolicy +requires_preauth -pw ${this.#sandbox.password} ${name}`;
  }

  /** Requests go on standard input to keep the password out of `ps`. kadmin then exits 0 even when one fails. */
  async #kadmin(...requests: string[]): Promise<void> {
    const { status, stderr } = await this.#workspace.run([this.#program('kadmin.local'), '-r', this.#cell.realm], {
      env: { ...this.#env, USER: 'root' },
      input: `${requests.join('\n')}\n`,
    });
    if (status !== 0 || stderr !== '') throw new Error(`kadmin.local failed: ${stderr.trim()}`);
  }

  #program(name: string): string {
    return join(this.#sandbox.stockDir, 'usr/sbin', name);
  }

  #profile(): string {
    const { realm, kdc, dir } = this.#cell;
    const libraries = join(this.#sandbox.stockDir, 'usr/lib');
    const plugins = readdirSync(libraries).map((architecture) => join(libraries, architecture, 'krb5/plugins/kdb'));
    return `[realms]
${realm} = {
  kdc_listen = ${kdc}:88
  kdc_tcp_listen = ${kdc}:88
  database_name = ${dir}/principals
  key_stash_file = ${dir}/stash
  supported_enctypes = aes256-cts-hmac-sha1-96:normal
  max_life = ${TICKET_LIFETIME}
  max_renewable_life = ${TICKET_LIFETIME}
}
[dbmodules]
db_module_dir = ${plugins.find((folder) => existsSync(folder))}
[logging]
kdc = STDERR
default = FILE:${dir}/kadmin.log
`;
  }
}
