/** The bits of an access control list entry. */
export const Right = { READ: 1, WRITE: 2, INSERT: 4, LOOKUP: 8, DELETE: 16, LOCK: 32, ADMINISTER: 64 } as const;

/** What it takes to see all of a directory: its names, and the status and contents of each. */
export const TO_READ = Right.LOOKUP | Right.READ;

/** The mode bit without which a server refuses most stores, whatever the list says. */
export const OWNER_WRITE = 0o200;
