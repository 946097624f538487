// Shows the workspace to admins. Other users get the sign-in form, or the reason why they cannot sign in.

import type { ComponentChildren } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import type { WinnowError } from "../src/error.js";
import { Api } from "./api.js";
import { load, save } from "./browser-storage.js";
import { Field } from "./field.js";
import { useLoaded, useTicks } from "./loaded.js";
import { ErrorMessage, Loading } from "./notice.js";
import { Workspace } from "./workspace.js";

export function AdminGate() {
  const [api, setApi] = useState(() => new Api(load("sessionStorage", "token")));
  // Polling the status also detects a token that has expired or lost its rights.
  const { value: status, error } = useLoaded(api, useTicks(1000), (signal) => api.status(signal));
  const code = (error as WinnowError | undefined)?.code;
  const refused = code === "unauthorized" || code === "forbidden";
  const admitted = !!status && !refused;
  const signingIn = useRef(false);

  useLayoutEffect(() => {
    if (admitted || refused) save("sessionStorage", "token", admitted ? api.token : undefined);
    if (admitted) signingIn.current = false;
  }, [api, admitted, refused]);

  function signOut() {
    save("sessionStorage", "token", undefined);
    setApi(new Api());
  }

  if (status && admitted) return <Workspace api={api} status={status} onSignOut={signOut} />;
  if (code === "forbidden" && !api.token) {
    return (
      <CenteredCard title="The explorer is for admins">
        <ErrorMessage error={error} />
        <p>
          A server with <code>rules</code> and no <code>auth</code> has no admins. Add <code>auth</code> to its
          configuration, and sign in with an admin's token.
        </p>
      </CenteredCard>
    );
  }
  if (refused || signingIn.current) {
    signingIn.current = true;
    return <SignIn error={api.token ? error : undefined} onToken={(token) => setApi(new Api(token))} />;
  }
  if (!error) return <Loading />;
  return (
    <CenteredCard title="Waiting for the server">
      <ErrorMessage error={error} />
      <p>This page keeps trying.</p>
    </CenteredCard>
  );
}

function CenteredCard({ title, children }: { title: string; children: ComponentChildren }) {
  return (
    <main class="centered">
      <div class="card">
        <img src="explorer.svg" alt="" width="40" height="40" />
        <h1>{title}</h1>
        {children}
      </div>
    </main>
  );
}

function SignIn({ error, onToken }: { error?: Error; onToken(token: string): void }) {
  const [text, setText] = useState("");
  const [inputError, setInputError] = useState<Error>();
  const form = useRef<HTMLFormElement>(null);
  useLayoutEffect(() => form.current?.querySelector("input")?.focus(), []);

  function submit(event: Event) {
    event.preventDefault();
    const token = text.trim().replace(/^Bearer\s+/i, "");
    const fitsHeader = /^[!-~]+$/.test(token);
    setInputError(fitsHeader ? undefined : new Error("a token is one word of ASCII characters; paste all of it"));
    if (fitsHeader) onToken(token);
  }

  return (
    <CenteredCard title="Sign in to Winnow">
      <form ref={form} onSubmit={submit}>
        <Field label="An admin's token" secret value={text} onInput={setText} />
        <ErrorMessage error={inputError ?? error} />
        <button type="submit" class="primary">
          Sign in
        </button>
      </form>
      <p>
        It is kept until this tab closes. To make one, run <code>winnow token NAME --admin --config FILE</code>
      </p>
    </CenteredCard>
  );
}
