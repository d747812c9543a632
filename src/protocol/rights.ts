/** The bits of an access control list entry. */
export const Right = { READ: 1, WRITE: 2, INSERT: 4, LOOKUP: 8, DELETE: 16, LOCK: 32, ADMINISTER: 64 } as const;
