// JSON as text. Parsing it would turn 2.0 into 2, round long numbers and reorder members.

const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|\{\}|\[\]|[{}[\],:]|[^\s{}[\],:]+/g;

/** Lays out well-formed JSON, and changes only its white space. It stops once it has passed `most` characters. */
export function indent(json: string, most = Infinity): string {
  let text = "";
  let depth = 0;
  const line = () => `\n${"  ".repeat(depth)}`;
  for (const [token] of json.matchAll(TOKEN)) {
    if (text.length > most) break;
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

/** Cuts text into pieces that join up to it, each with the class that colours it. */
export function* pieces(json: string): Generator<[text: string, kind?: string]> {
  let done = 0;
  for (const { 0: token, index } of json.matchAll(TOKEN)) {
    if ("{}[],:".includes(token)) continue;
    yield [json.slice(done, index)];
    done = index + token.length;
    yield [token, json[done] === ":" ? "member" : token[0] === '"' ? "string" : "number"];
  }
  yield [json.slice(done)];
}

const SCRIPT_TOKEN = /"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'|\/\/.*|\/\*[\s\S]*?\*\/|[\p{ID_Continue}$]+|\S/gu;
const isComment = (token: string) => /^\/[/*]/.test(token);
const REQUOTED: Record<string, string> = { "\\'": "'", '"': '\\"' };

/**
 * Turns an object as JavaScript writes it into JSON: bare names and single quotes get double ones, and comments,
 * trailing commas and a BigInt's `n` go. Everything else stays as it is, mistakes too, for an error to point at.
 */
export function fromScript(script: string): string {
  const tokens = (script.match(SCRIPT_TOKEN) ?? []).filter((token) => !isComment(token));
  let passed = 0;
  return script.replace(SCRIPT_TOKEN, (token) => {
    if (isComment(token)) return "";
    const next = tokens[++passed];
    if (token === "," && (next === "}" || next === "]")) return "";
    if (/^'./su.test(token)) return `"${token.slice(1, -1).replace(/\\.|"/g, (found) => REQUOTED[found] ?? found)}"`;
    if (next === ":" && /^[\p{ID_Continue}$]/u.test(token)) return `"${token}"`;
    return token.replace(/^(\d+)n$/, "$1");
  });
}
