// These functions work on JSON as text, since parsing would turn 2.0 into 2, round long numbers and reorder members.

const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|\{\}|\[\]|[{}[\],:]|[^\s{}[\],:]+/g;

/** Lays out well-formed JSON, and changes only its white space. It stops once it has passed `maxLength` characters. */
export function indent(json: string, maxLength = Infinity): string {
  let text = "";
  let depth = 0;
  const line = () => `\n${"  ".repeat(depth)}`;
  for (const [token] of json.matchAll(TOKEN)) {
    if (text.length > maxLength) break;
    if (token === "{" || token === "[") depth++;
    if (token === "}" || token === "]") {
      depth--;
      text += line();
    }
    text += token;
    if (token === ":") text += " ";
    if (token === "{" || token === "[" || token === ",") text += line();
  }
  return text;
}

/** Splits JSON into consecutive pieces, each with the CSS class that colours it. */
export function* pieces(json: string): Generator<[text: string, kind?: string]> {
  let done = 0;
  for (const { 0: token, index } of json.matchAll(TOKEN)) {
    if ("{}[],:".includes(token)) continue;
    yield [json.slice(done, index)];
    done = index + token.length;
    if (json[done] === ":") yield [token, "member"];
    else yield [token, token[0] === '"' ? "string" : "number"];
  }
  yield [json.slice(done)];
}

const SCRIPT_TOKEN = /"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'|\/\/.*|\/\*[\s\S]*?\*\/|[\p{ID_Continue}$]+|\S/gu;
const isComment = (token: string) => /^\/[/*]/.test(token);
const REQUOTED: Record<string, string> = { "\\'": "'", '"': '\\"' };

/**
 * Turns a JavaScript object literal into JSON. Bare names and single-quoted strings get double quotes. Comments,
 * trailing commas and a BigInt's `n` are removed. All else is kept, so that the server's error can point at a mistake.
 */
export function fromScript(script: string): string {
  const tokens = (script.match(SCRIPT_TOKEN) ?? []).filter((token) => !isComment(token));
  let position = 0;
  return script.replace(SCRIPT_TOKEN, (token) => {
    if (isComment(token)) return "";
    position++;
    const next = tokens[position];
    if (token === "," && (next === "}" || next === "]")) return "";
    if (/^'./su.test(token)) return `"${token.slice(1, -1).replace(/\\.|"/g, (found) => REQUOTED[found] ?? found)}"`;
    if (next === ":" && /^[\p{ID_Continue}$]/u.test(token)) return `"${token}"`;
    return token.replace(/^(\d+)n$/, "$1");
  });
}
