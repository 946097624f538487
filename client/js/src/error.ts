/** A refusal by the server, or one that the client makes on its behalf. */
export class WinnowError extends Error {
  override name = "WinnowError";
  /** A code of the protocol, such as `conflict` or `forbidden`, or else `closed`. */
  readonly code: string;

  constructor(code: string, message: string) {
    super(message);
    this.code = code;
  }
}

export const asError = (thrown: unknown): Error => (thrown instanceof Error ? thrown : new Error(String(thrown)));

/**
 * Runs `parse`, which keeps its current position in `path`. If it throws, this throws a refusal with the
 * given code, whose message names that position.
 */
export function parseOrRefuse<T>(code: string, parse: (path: string[]) => T): T {
  const path: string[] = [];
  try {
    return parse(path);
  } catch (thrown) {
    throw new WinnowError(code, `at /${path.join("/").slice(0, 400)}: ${asError(thrown).message}`);
  }
}
