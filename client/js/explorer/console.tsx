import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import { asError } from "../src/error.js";
import { useBackend } from "./backend.js";
import { VERBATIM } from "./field.js";
import { Empty, ErrorMessage } from "./notice.js";

const MAX_ENTRIES = 100;
const MAX_REPLY = 200_000;
const EXAMPLES = [
  "status (db)",
  "read (pagesize=5 result=((guid name value)))",
  'write (path=("greeting") value="hello")',
];
const UNFINISHED = "requests without a reply may or may not have been carried out";

interface Exchange {
  number: number;
  request: string;
  reply: string;
  error?: Error;
}

export function ConsoleView({ shown }: { shown: boolean }) {
  const { api } = useBackend();
  const [exchanges, setExchanges] = useState<Exchange[]>([]);
  const [text, setText] = useState("");
  const [running, setRunning] = useState<AbortController>();
  // The history of requests, oldest first. `recalled` is how far back the arrow keys have gone, and `unsent`
  // is the text that the field had before that.
  const sent = useRef({ requests: [] as string[], recalled: 0, unsent: "" }).current;
  const field = useRef<HTMLTextAreaElement>(null);
  const log = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => field.current?.focus(), [shown]);
  useLayoutEffect(() => log.current?.scrollTo(0, log.current.scrollHeight), [shown, exchanges]);
  useEffect(() => () => running?.abort(), [running]);
  if (!shown) return null;

  async function send(event: Event) {
    event.preventDefault();
    if (running || !text.trim()) return;
    const controller = new AbortController();
    sent.requests.push(text);
    let exchange: Exchange = { number: sent.requests.length, request: text, reply: "" };
    const update = (change: Partial<Exchange>) => {
      exchange = { ...exchange, ...change };
      setExchanges((all) => [
        ...all.filter(({ number }) => number !== exchange.number).slice(1 - MAX_ENTRIES),
        exchange,
      ]);
    };
    sent.recalled = 0;
    setText("");
    setRunning(controller);
    update({});
    try {
      for await (const piece of api.text(text, controller.signal)) {
        const reply = exchange.reply + piece;
        update({ reply: reply.slice(0, MAX_REPLY) });
        if (reply.length > MAX_REPLY) throw new Error(`the reply is cut off at 200,000 characters; ${UNFINISHED}`);
      }
      if (/[^\n]$/.test(exchange.reply)) throw new Error(`the reply broke off; ${UNFINISHED}`);
    } catch (thrown) {
      update({ error: controller.signal.aborted ? new Error(`stopped; ${UNFINISHED}`) : asError(thrown) });
    }
    controller.abort();
    setRunning(undefined);
    field.current?.focus();
  }

  function recall(step: number) {
    const recalled = sent.recalled + step;
    if (recalled < 0 || recalled > sent.requests.length) return;
    if (!sent.recalled) sent.unsent = text;
    sent.recalled = recalled;
    setText(recalled ? (sent.requests.at(-recalled) as string) : sent.unsent);
  }

  function handleKey(event: KeyboardEvent) {
    const { selectionStart, form } = event.target as HTMLTextAreaElement;
    if (event.isComposing || event.shiftKey) return;
    if (event.key === "Enter") form?.requestSubmit();
    else if (event.key === "ArrowUp" && !text.slice(0, selectionStart).includes("\n")) recall(1);
    else if (event.key === "ArrowDown" && !text.includes("\n", selectionStart)) recall(-1);
    else return;
    event.preventDefault();
  }

  function suggest(example: string) {
    setText(example);
    field.current?.focus();
  }

  return (
    <section class="card console" aria-label="Console">
      <header>
        <h2>Text protocol</h2>
        <button type="button" class="quiet" onClick={() => setExchanges([])}>
          Clear
        </button>
      </header>
      <div class="scroll" ref={log} role="log">
        {!exchanges.length && (
          <Empty title="Read and write primitives, as a batch job does">
            <p>Enter sends, Shift+Enter starts a line, and ↑ recalls a request. For example:</p>
            {EXAMPLES.map((example) => (
              <button key={example} type="button" onClick={() => suggest(example)}>
                <code>{example}</code>
              </button>
            ))}
          </Empty>
        )}
        {exchanges.map(({ number, request, reply, error }) => (
          <article key={number}>
            <pre class="request">{request}</pre>
            {reply.match(/[^\n]+/g)?.map((line, i) => (
              <pre key={i} class={line.startsWith("error") ? "reply refused" : "reply"}>
                {line}
              </pre>
            ))}
            <ErrorMessage error={error} />
          </article>
        ))}
      </div>
      <form onSubmit={send}>
        <textarea
          {...VERBATIM}
          ref={field}
          aria-label="Request"
          placeholder="read (…)"
          rows={Math.min(8, text.split("\n").length)}
          value={text}
          onInput={({ currentTarget }) => setText(currentTarget.value)}
          onKeyDown={handleKey}
        />
        {running && (
          <button type="button" onClick={() => running.abort()}>
            Stop
          </button>
        )}
        <button type="submit" class="primary" aria-disabled={!!running}>
          Send
        </button>
      </form>
    </section>
  );
}
