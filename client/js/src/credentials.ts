import { fromBase64 } from "./value.js";

type Token = string | null | undefined;

/** A token, or a function that gives the user's current one. */
export type TokenSource = Token | (() => Token | Promise<Token>);

const RETRY_DELAY = 10_000;

/** Returns the claims of a JSON Web Token without verifying them. Any other token has no claims. */
function claimsOf(token: string): { sub?: string; exp?: number } {
  try {
    const payload = (token.split(".")[1] ?? "").replaceAll("-", "+").replaceAll("_", "/");
    return { ...JSON.parse(new TextDecoder().decode(fromBase64(payload))) };
  } catch {
    return {};
  }
}

/** The user's token, and when to ask for another. Times are by the wall clock, which keeps running during sleep. */
export class Credentials {
  token?: string;
  /** The token's `sub`. It is empty if there is no token, and undefined if the token names no user. */
  user?: string;
  #source: TokenSource;
  #renewAt = 0;
  #expiresAt = 0;

  constructor(source: TokenSource) {
    this.#source = source;
  }

  get needsRenewal(): boolean {
    return Date.now() >= this.#renewAt;
  }

  /** Marks the token as expired, after the server has refused it. */
  expire(): void {
    this.#expiresAt = 0;
  }

  /**
   * Asks the source for a token if renewal is due. If the source fails, so does this, unless the old token
   * is valid.
   */
  async renew(): Promise<void> {
    if (!this.needsRenewal && Date.now() < this.#expiresAt) return;
    this.#renewAt = Date.now() + RETRY_DELAY;
    try {
      const token = await (typeof this.#source === "function" ? this.#source() : this.#source);
      this.token = token || undefined;
    } catch (error) {
      if (Date.now() < this.#expiresAt) return;
      throw error;
    }
    const { sub, exp = Infinity } = this.token ? claimsOf(this.token) : { sub: "" };
    this.user = sub;
    this.#expiresAt = exp * 1000;
    // A token that looks expired is still sent: this machine's clock may be wrong, so the server decides.
    if (Date.now() < this.#expiresAt) this.#renewAt = (Date.now() + this.#expiresAt) / 2;
  }
}
