import { formatRights, parseRights, type Acl, type AclEntry } from '../../protocol/acl.js';
import { at, attempt, call, eachPath, reportEach, reword, type PathReport } from './daemon.js';

interface Change extends AclEntry {
  how: '+' | '-' | '=';
}

const REFUSED = `fs: Invalid argument, possible reasons include:
\t-File not in AFS
\t-Too many users on access control list
\t-Tried to add non-existent user to access control list`;

function parseChanges(words: string[]): Change[] {
  const changes: Change[] = [];
  for (let index = 0; index < words.length; index += 2) {
    const [name = '', rights] = words.slice(index, index + 2);
    if (rights === undefined) throw new Error('Missing second half of user/access pair.');
    const how = (['+', '-'] as const).find((sign) => rights.endsWith(sign)) ?? '=';
    changes.push({ name, rights: parseRights(rights.replace(/[-+=]$/, '')), how });
  }
  return changes;
}

function apply(entries: AclEntry[], changes: Change[]): AclEntry[] {
  const result = entries.map((entry) => ({ ...entry }));
  for (const { name, rights, how } of changes) {
    let entry = result.find((each) => each.name.toLowerCase() === name.toLowerCase());
    if (!entry) result.unshift((entry = { name, rights: 0 }));
    entry.rights = { '=': rights, '+': entry.rights | rights, '-': entry.rights & ~rights }[how];
  }
  return result.filter((entry) => entry.rights !== 0);
}

/** A server lists a deleted user or group by number, and refuses to store that entry again. */
async function withoutOrphans(path: string, acl: Acl): Promise<Acl> {
  const names = [...acl.positive, ...acl.negative].map(({ name }) => name).filter((name) => /^[-\d]+$/.test(name));
  if (names.length === 0) return acl;
  const orphans = await (await import('./orphans.js')).unknownNames(path, names);
  const known = ({ name }: AclEntry): boolean => !orphans.includes(name);
  return { positive: acl.positive.filter(known), negative: acl.negative.filter(known) };
}

const fetchAcl = async (path: string): Promise<Acl> => call('fetchAcl', await at(path));

async function storeAcl(path: string, acl: Acl): Promise<void> {
  await call('storeAcl', { ...(await at(path)), acl }).catch(reword('EINVAL', REFUSED));
}

async function edit(path: string, clear: boolean, positive: Change[], negative: Change[]): Promise<void> {
  const present = await fetchAcl(path);
  const base = clear ? { positive: [], negative: [] } : await withoutOrphans(path, present);
  await storeAcl(path, { positive: apply(base.positive, positive), negative: apply(base.negative, negative) });
}

export function setacl(values: {
  dir: string[];
  acl: string[];
  clear: boolean;
  negative: boolean;
  recursive: boolean;
}): Promise<number> {
  const changes = parseChanges(values.acl);
  const editOne = (path: string): Promise<void> =>
    edit(path, values.clear, values.negative ? [] : changes, values.negative ? changes : []);

  async function editTree(path: string): Promise<number> {
    // Children go first, since the change may take away our own way in; unless it is the change that lets us in.
    const list = async () => call('listDirectory', await at(path));
    let entries = await list().catch(() => undefined);
    const editedFirst = entries === undefined;
    if (editedFirst) await editOne(path);
    entries ??= await list();
    const children = entries.filter(({ kind }) => kind === 'directory');
    const status = await eachPath(
      children.map(({ name }) => `${path.replace(/\/$/, '')}/${name}`),
      editTree,
    );
    if (!editedFirst) await editOne(path);
    return status;
  }

  return eachPath(values.dir, values.recursive ? editTree : editOne);
}

export function copyacl(values: { fromdir: string; todir: string[]; clear: boolean }): Promise<number> {
  return attempt(async () => {
    const source = await withoutOrphans(values.fromdir, await fetchAcl(values.fromdir));
    const asChanges = (entries: AclEntry[]): Change[] => entries.map((entry) => ({ ...entry, how: '=' }));
    return eachPath(values.todir, (path) =>
      edit(path, values.clear, asChanges(source.positive), asChanges(source.negative)),
    );
  }, values.fromdir);
}

type Lettered = Record<keyof Acl, { name: string; rights: string }[]>;

function lettered(acl: Acl): Lettered {
  const spell = ({ name, rights }: AclEntry) => ({ name, rights: formatRights(rights) });
  return { positive: acl.positive.map(spell), negative: acl.negative.map(spell) };
}

const entryLines = (entries: Lettered['positive']): string[] =>
  entries.map(({ name, rights }) => `  ${name} ${rights}`);

function listing(heading: string, { positive, negative }: Lettered, last: boolean): string[] {
  return [
    heading,
    ...(positive.length > 0 ? ['Normal rights:', ...entryLines(positive)] : []),
    ...(negative.length > 0 ? ['Negative rights:', ...entryLines(negative)] : []),
    ...(last ? [] : ['']),
  ];
}

function asCommands({ positive, negative }: Lettered, path: string): string[] {
  const command = (entries: Lettered['positive']): string =>
    `fs setacl -dir ${path} -acl ${entryLines(entries).join('')}`;
  return [command(positive), ...(negative.length > 0 ? [`${command(negative)} -negative`] : [])];
}

export function listacl(values: PathReport & { cmd: boolean }): Promise<number> {
  return reportEach(
    values,
    async (path) => lettered(await fetchAcl(path)),
    values.cmd ? asCommands : (acl, path, last) => listing(`Access list for ${path} is`, acl, last),
  );
}

export function cleanacl(values: PathReport): Promise<number> {
  const size = (acl: Acl): number => acl.positive.length + acl.negative.length;
  return reportEach(
    values,
    async (path) => {
      const present = await fetchAcl(path);
      const clean = await withoutOrphans(path, present);
      const changed = size(clean) < size(present);
      if (changed) await storeAcl(path, clean);
      return { changed, ...lettered(clean) };
    },
    (acl, path, last) =>
      acl.changed ? listing(`Access list for ${path} is now`, acl, last) : [`Access list for ${path} is fine.`],
  );
}

export function getcalleraccess(values: PathReport): Promise<number> {
  return reportEach(
    values,
    async (path) => ({ rights: formatRights((await call('callerAccess', await at(path))).rights) }),
    ({ rights }, path) => [`Callers access to ${path} is ${rights}`],
  );
}
