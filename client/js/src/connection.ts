import { pauseAfter } from "./backoff.js";
import { asError, WinnowError } from "./error.js";
import { parse } from "./json.js";
import { encodeRequest, type Frame, type Request } from "./wire.js";

/** The constructor of a browser's WebSocket, or of one that behaves like it. */
export type SocketConstructor = new (url: string, protocol: string) => object;

interface Handlers {
  /** Comes before each attempt, and also while the client is offline on purpose. */
  prepare(): Promise<void>;
  opened(): void;
  frame(frame: Frame): void;
  lost(cause?: Error): void;
}

const CLOSE_UNAUTHORIZED = 4401;
const HANDSHAKE_PATIENCE = 15_000;
/** How long a node may keep a client waiting that has another to go to. */
const NODE_PATIENCE = 3000;
const bytesOf = (text: string) => new TextEncoder().encode(text).length;

/** Keeps a WebSocket open to one of a server's addresses, and turns its messages into frames. */
export class Connection {
  online = true;
  /** Whether requests can be sent. */
  open = false;
  #urls: string[];
  #Socket: SocketConstructor;
  #handlers: Handlers;
  #socket?: WebSocket;
  #attempt = 0;
  #failures = 0;
  #retry?: ReturnType<typeof setTimeout>;
  #openedAt = 0;
  #deadline = Infinity;
  #patience = 45_000;
  /** The time that one of several nodes has to answer. It grows, for the sake of slow networks. */
  #allowance = NODE_PATIENCE;
  #answerDue = Infinity;
  #maxMessage = Infinity;

  constructor(urls: string[], Socket: SocketConstructor, handlers: Handlers) {
    this.#urls = [...urls];
    this.#Socket = Socket;
    this.#handlers = handlers;
  }

  /** Ends the connection, and any attempt at one. */
  stop(cause?: Error): void {
    this.#attempt++;
    clearTimeout(this.#retry);
    this.#socket?.close();
    this.#socket = undefined;
    this.open = false;
    this.#deadline = this.#answerDue = Infinity;
    this.#handlers.lost(cause);
  }

  restart(): void {
    this.stop();
    void this.#connect();
  }

  /** Gives up on a server that has been silent for too long, or on one of several that takes no writes. */
  check({ trouble, troubledAt }: { trouble?: Error; troubledAt: number }): void {
    if (Date.now() > Math.min(this.#deadline, this.#answerDue)) {
      this.#allowance *= 1.5;
      this.#fail(new Error(`${this.#urls[0]} has gone silent`));
    } else if (this.#urls[1] && trouble && Date.now() - troubledAt > NODE_PATIENCE) this.#fail(trouble);
  }

  /** Refuses what the server would, since the server could not tell which request it was refusing. */
  encode(request: Request): string {
    const text = encodeRequest(request);
    if (3 * text.length + 2 <= this.#maxMessage || bytesOf(text) + 2 <= this.#maxMessage) return text;
    throw new WinnowError("too_large", `the ${request.op} has more than ${this.#maxMessage} bytes; send it in parts`);
  }

  /** Sends requests in one message if they fit, so that they are answered at one clock. */
  send(requests: string[]): void {
    const text = `[${requests}]`;
    const half = requests.length >> 1;
    if (half && 3 * text.length > this.#maxMessage && bytesOf(text) > this.#maxMessage) {
      this.send(requests.slice(0, half));
      this.send(requests.slice(half));
    } else if (requests.length) this.#socket?.send(text);
  }

  #fail(cause: Error): void {
    // A connection that breaks at once has not shown that the server is well.
    if (this.open && Date.now() - this.#openedAt > 1000) this.#failures = 0;
    this.#urls.push(this.#urls.shift() as string);
    this.stop(cause);
    // The pauses grow only between rounds, once every address has had its turn.
    const rounds = ++this.#failures / this.#urls.length;
    this.#retry = setTimeout(() => this.#connect(), pauseAfter(rounds % 1 ? 0 : rounds - 1));
  }

  async #connect(): Promise<void> {
    const attempt = ++this.#attempt;
    const current =
      <T>(handle: (event: T) => void) =>
      (event: T) => {
        try {
          if (attempt === this.#attempt) handle(event);
        } catch (thrown) {
          this.#fail(asError(thrown));
        }
      };
    const fail = current((thrown) => this.#fail(asError(thrown)));
    this.#deadline = this.online ? Date.now() + HANDSHAKE_PATIENCE : Infinity;
    const dial = current(() => {
      if (!this.online) return;
      const url = this.#urls[0] as string;
      const socket = new this.#Socket(url, "winnow.v1.json") as WebSocket;
      this.#socket = socket;
      if (this.#urls[1]) this.#answerDue = Date.now() + this.#allowance;
      socket.binaryType = "arraybuffer";
      socket.onopen = current(() => {
        this.open = true;
        this.#openedAt = Date.now();
        this.#deadline = Date.now() + this.#patience;
        this.#handlers.opened();
      });
      socket.onmessage = current(this.#receiver());
      // Browsers do not say why, but Node.js does.
      socket.onerror = (event) =>
        fail(`cannot reach ${url}: ${(event as ErrorEvent).message ?? "the connection failed"}`);
      socket.onclose = ({ code, reason }) =>
        fail(
          code === CLOSE_UNAUTHORIZED ? new WinnowError("unauthorized", reason) : `${url} hung up: ${reason || code}`,
        );
    });
    await this.#handlers.prepare().then(dial, fail);
  }

  #receiver(): (event: MessageEvent) => void {
    // A chunk may end inside a character.
    const decoder = new TextDecoder();
    let chunks = 0;
    let text = "";
    return ({ data }) => {
      this.#deadline = Date.now() + this.#patience;
      text += chunks ? decoder.decode(data, { stream: --chunks > 0 }) : data;
      if (chunks) return;
      const frame = parse(text) as Frame & { chunks?: number };
      text = "";
      chunks = frame.chunks ?? 0;
      // A heartbeat is no answer.
      if (chunks || frame.parts) {
        this.#allowance = NODE_PATIENCE;
        this.#answerDue = Infinity;
      }
      if (frame.heartbeat) {
        this.#patience = 3 * frame.heartbeat;
        this.#deadline = Date.now() + this.#patience;
        this.#maxMessage = frame.maxMessage ?? Infinity;
      }
      if (!chunks) this.#handlers.frame(frame);
    };
  }
}
