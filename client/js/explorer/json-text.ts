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
