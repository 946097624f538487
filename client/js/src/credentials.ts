import { fromBase64 } from "./value.js";

type Token = string | null | undefined;

/** A token, or a function that gives the user's current one. */
export type TokenSource = Token | (() => Token | Promise<Token>);

const RETRY = 10_000;

function claimsOf(token: string): { sub?: string; exp?: number } {
  try {
    const payload = (token.split(".")[1] ?? "").replaceAll("-", "+").replaceAll("_", "/");
    return { ...JSON.parse(new TextDecoder().decode(fromBase64(payload))) };
  } catch {
    return {};
  }
}

/** The user's token, and when to ask for another. Times are by the wall clock, which goes on during sleep. */
export class Credentials {
  token?: string;
  /** The token's `sub`, or empty without a token. It is undefined if the token does not say. */
  user?: string;
  #source: TokenSource;
  #renewAt = 0;
  #expiry = 0;

  constructor(source: TokenSource) {
    this.#source = source;
  }

  get due(): boolean {
    return Date.now() >= this.#renewAt;
  }

  refused(): void {
    this.#expiry = 0;
  }

  /** Asks for a token if one is due. It fails only if there is none left to try. */
  async renew(): Promise<void> {
    if (!this.due && Date.now() < this.#expiry) return;
    this.#renewAt = Date.now() + RETRY;
    try {
      this.token = (await (typeof this.#source === "function" ? this.#source() : this.#source)) || undefined;
    } catch (error) {
      if (Date.now() < this.#expiry) return;
      throw error;
    }
    const { sub, exp = Infinity } = this.token ? claimsOf(this.token) : { sub: "" };
    this.user = sub;
    this.#expiry = exp * 1000;
    // One that looks expired may not be, since this clock can be wrong. The server is the judge.
    if (Date.now() < this.#expiry) this.#renewAt = (Date.now() + this.#expiry) / 2;
  }
}
