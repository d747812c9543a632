/** What libkrb5 and its stand-in, the reader of FILE caches, have in common. */

export interface Ticket {
  enctype: number;
  /** The session key. */
  key: Buffer;
  /** DER, as the KDC sent it. */
  bytes: Buffer;
  /** Seconds since 1970, like `end`. */
  start: number;
  end: number;
}

/** The `code` of the error thrown when the KDC has no such service, so that another name is worth trying. */
export const UNKNOWN_SERVICE = 'UNKNOWN_SERVICE';

/** A Kerberos credential cache. Each method looks at it afresh, and may block while it asks a KDC. */
export interface CredentialCache {
  /** Whose cache it is, as `name[/instance]@REALM`. */
  principal(): string;
  /** @param until if given, a cached ticket that ends sooner is passed over for a new one where possible. */
  ticket(service: string, until?: number): Ticket;
  /** Renews the ticket-granting ticket, as `kinit -R` does. */
  renew(): void;
}
