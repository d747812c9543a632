const SYS = '@sys';

const BY_ARCHITECTURE: Partial<Record<NodeJS.Architecture, string>> = {
  x64: 'amd64',
  ia32: 'i386',
  ppc64: 'ppc64le',
};

/** What OpenAFS calls this kind of machine. */
export function defaultSysname(): string {
  return `${BY_ARCHITECTURE[process.arch] ?? process.arch}_linux26`;
}

export function endsInSys(name: string): boolean {
  return name.endsWith(SYS);
}

/** The names to try, in order, for a name that ends in `@sys`. */
export function expandSys(name: string, sysnames: readonly string[]): string[] {
  const expanded = sysnames.map((sysname) => name.slice(0, -SYS.length) + sysname);
  return name === SYS ? expanded : [name, ...expanded];
}
