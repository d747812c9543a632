import { EventEmitter } from 'node:events';
import type { Logger } from 'pino';
import type { LastingState, Values } from '../lasting/state.js';
import type { RxkadCredential } from '../rx/index.js';
import { decodeSecrets, encodeSecrets, type Encoded } from '../rx/rxkad/secrets.js';

export interface Token {
  readonly cell: string;
  readonly viceId: number;
  readonly kvno: number;
  readonly sessionKey: Buffer;
  readonly ticket: Buffer;
  /** Seconds since 1970. */
  readonly start: number;
  readonly end: number;
}

/** Whose tokens a process uses: `uid:1000`, or `pag:7` inside a PAG. */
export type Principal = string;

/** Who a server takes us for. Each token makes a new one, so that no connection or cached right outlives its token. */
export interface Identity {
  readonly credential?: RxkadCredential;
  /** When its token ends, in milliseconds since 1970. */
  readonly expiresAt?: number;
  /** The token is gone, and connections made with it can go too. */
  retired: boolean;
  /** Some server has refused it at some time. Its health says whether it still does. */
  wasRefused?: true;
}

export const ANONYMOUS: Identity = { retired: false };

interface Held {
  readonly token: Token;
  identity: Identity;
}

/** A token's lasting record. */
type Kept = Encoded<Token> & { principal: Principal };

/** `tokens` goes on showing an expired token for this long. */
const EXPIRED_KEEP_SECONDS = 600;

const inWords = (principal: Principal, cell: string): string => `${principal.replace(':', ' ')} for ${cell}`;

interface Events {
  /** The principal's identity has changed. */
  changed: [principal: Principal];
}

/** Tokens by principal and cell. */
export class Tokens extends EventEmitter<Events> {
  readonly #log: Logger;
  readonly #held = new Map<Principal, Map<string, Held>>();
  readonly #lasting: Values<Kept>;
  #crypt = true;

  constructor(log: Logger, lasting: LastingState) {
    super();
    this.#log = log;
    this.#lasting = lasting.values('token');
    for (const [, { principal, sessionKey, ticket, ...token }] of this.#lasting.entries()) {
      this.set(principal, { ...token, ...decodeSecrets({ sessionKey, ticket }) });
    }
  }

  /** Those who have any. */
  get holders(): Principal[] {
    return [...this.#held.keys()];
  }

  /** Whether authenticated traffic is encrypted. A change applies from the next call. */
  get crypt(): boolean {
    return this.#crypt;
  }

  set crypt(crypt: boolean) {
    this.#crypt = crypt;
    for (const [principal, , { token, identity }] of [...this.#all()]) {
      if (!identity.retired) this.set(principal, token);
    }
  }

  set(principal: Principal, token: Token): void {
    const cells = this.#held.get(principal) ?? new Map<string, Held>();
    this.#held.set(principal, cells);
    const previous = cells.get(token.cell);
    if (previous) previous.identity.retired = true;
    const { kvno, sessionKey, ticket } = token;
    const credential: RxkadCredential = { level: this.#crypt ? 'crypt' : 'clear', kvno, sessionKey, ticket };
    cells.set(token.cell, { token, identity: { credential, expiresAt: token.end * 1000, retired: false } });
    this.#lasting.set(`${principal} ${token.cell}`, { ...token, ...encodeSecrets(token), principal });
    this.emit('changed', principal);
  }

  list(principal: Principal): Token[] {
    return [...(this.#held.get(principal)?.values() ?? [])].map(({ token }) => token);
  }

  /** Without a cell, drops all of the principal's tokens. */
  drop(principal: Principal, cell?: string): void {
    const cells = this.#held.get(principal);
    if (!cells) return;
    for (const [name, { identity }] of cells) {
      if (cell !== undefined && name !== cell) continue;
      identity.retired = true;
      cells.delete(name);
      this.#lasting.delete(`${principal} ${name}`);
    }
    if (cells.size === 0) this.#held.delete(principal);
    this.emit('changed', principal);
  }

  identityOf(principal: Principal, cell: string): Identity {
    const held = this.#held.get(principal)?.get(cell);
    if (!held) return ANONYMOUS;
    if (held.token.end * 1000 <= Date.now()) this.#expire(principal, held);
    return held.identity.retired ? ANONYMOUS : held.identity;
  }

  /** Whose token an identity is, in words for the log. */
  holderOf(identity: Identity): string {
    const [principal, cell] = [...this.#all()].find(([, , held]) => held.identity === identity) ?? [];
    return principal === undefined ? 'a user' : inWords(principal, cell!);
  }

  /** Notices expiry even where no call does, and forgets tokens that expired a while ago. */
  sweep(): void {
    for (const [principal, cell, { token }] of this.#all()) {
      this.identityOf(principal, cell);
      if (token.end + EXPIRED_KEEP_SECONDS < Date.now() / 1000) this.drop(principal, cell);
    }
  }

  #expire(principal: Principal, { token, identity }: Held): void {
    if (identity.retired) return;
    identity.retired = true;
    this.#log.warn(
      `The token of ${inWords(principal, token.cell)} has expired. Access is anonymous until aklog is run again.`,
    );
    this.emit('changed', principal);
  }

  *#all(): Generator<[Principal, string, Held]> {
    for (const [principal, cells] of this.#held) for (const [cell, held] of cells) yield [principal, cell, held];
  }
}
