export const path = { type: 'list', value: 'dir/file path', help: 'files or directories (default: .)' } as const;
export const json = { type: 'flag', yields: true, help: 'print JSON' } as const;
export const numeric = { type: 'flag', help: 'show addresses, not host names' } as const;
