import type { Explanation } from "./api.js";
import { DecisionEntry } from "./decisions.js";
import type { ExplainRequest } from "./explain-request.js";
import { quote } from "./notation.js";
import { Json } from "./value.js";

function roleOf({ user, unrestricted }: Explanation): string {
  if (!unrestricted) return "Not an admin.";
  return user
    ? "An admin, so no read or write rule applies."
    : "This server checks no tokens and has no rules, so every client is an admin.";
}

/** Shows what the user's client would get, and whether the user is an admin. */
export function Outcome({ submitted, explanation }: { submitted: ExplainRequest; explanation: Explanation }) {
  const { user, result, refusal, decisions } = explanation;
  const admin = decisions.find(({ kind }) => kind === "admin");
  const success = submitted.kind === "query" ? "gets this result." : "may make this write. Nothing was written.";
  return (
    <section class="card outcome" aria-label="Outcome">
      <header>
        <h2>Outcome</h2>
        {refusal && <span class="tag denied">refused: {refusal.code}</span>}
        {!refusal && submitted.kind === "write" && <span class="tag allowed">allowed</span>}
      </header>
      <div class="scroll">
        <div class="summary" role="status">
          <h3>
            {user ? <bdi>The user {quote(user)}</bdi> : "A client without a token"}{" "}
            {refusal ? `may not make this ${submitted.kind}.` : success}
          </h3>
          <p class="faint">{roleOf(explanation)}</p>
          {refusal && <p class="problem">{refusal.message}</p>}
        </div>
        {admin && (
          <details>
            <summary>The admin condition</summary>
            <DecisionEntry decision={admin} />
          </details>
        )}
        {result && <Json text={result} />}
      </div>
    </section>
  );
}
