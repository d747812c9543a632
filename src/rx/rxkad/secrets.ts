/** A credential's key and ticket in base64, which is how lasting records and the control socket carry them. */

interface Secrets<Form> {
  readonly sessionKey: Form;
  readonly ticket: Form;
}

/** Like `decodeSecrets`, it gives these two fields and no others. */
export function encodeSecrets({ sessionKey, ticket }: Secrets<Buffer>): Secrets<string> {
  return { sessionKey: sessionKey.toString('base64'), ticket: ticket.toString('base64') };
}

export function decodeSecrets({ sessionKey, ticket }: Secrets<string>): Secrets<Buffer> {
  return { sessionKey: Buffer.from(sessionKey, 'base64'), ticket: Buffer.from(ticket, 'base64') };
}

/** A token or a credential with its secrets encoded. */
export type Encoded<T extends Secrets<Buffer>> = Omit<T, keyof Secrets<Buffer>> & Secrets<string>;
