import { backoffDelay } from "./backoff.js";
import { asError, WinnowError } from "./error.js";
import { parse } from "./json.js";
import { encodeRequest, type Frame, type Request } from "./wire.js";

/** The constructor of a browser's WebSocket, or of one that behaves like it. */
export type SocketConstructor = new (url: string, protocol: string) => object;

interface Handlers {
  /** Runs before each attempt to connect, even if the client is offline on purpose and will not dial. */
  prepare(): Promise<void>;
  opened(): void;
  frame(frame: Frame): void;
  lost(cause?: Error): void;
}

/** The server is refusing writes for a temporary reason. */
export interface Stall {
  error: Error;
  since: number;
}

const CLOSE_UNAUTHORIZED = 4401;
const HANDSHAKE_TIMEOUT = 15_000;
/** How long the client waits for a node when it has another node to try. */
const FAILOVER_TIMEOUT = 3000;
/** A connection that breaks sooner than this has not shown that the server is healthy. */
const HEALTHY_AFTER = 1000;

/**
 * Whether text has more than `limit` bytes of UTF-8. A UTF-16 unit takes at most three, so short text is
 * not encoded.
 */
const exceeds = (text: string, limit: number) =>
  3 * text.length > limit && new TextEncoder().encode(text).length > limit;

/** Keeps a WebSocket open to one of a server's addresses, and turns its messages into frames. */
export class Connection {
  online = true;
  /** Whether requests can be sent. */
  open = false;
  /** The first address is the one in use. A failure moves it to the end. */
  #urls: string[];
  #Socket: SocketConstructor;
  #handlers: Handlers;
  #socket?: WebSocket;
  /** Numbers the attempts to connect, so that the events of an abandoned attempt can be ignored. */
  #attempt = 0;
  #failures = 0;
  #retryTimer?: ReturnType<typeof setTimeout>;
  #openedAt = 0;
  /** How long the server may be silent: three heartbeats. */
  #silenceTimeout = 45_000;
  #silenceDeadline = Infinity;
  /** How long one of several nodes has for its first answer. It grows after each timeout, for slow networks. */
  #answerTimeout = FAILOVER_TIMEOUT;
  #answerDeadline = Infinity;
  #maxMessage = Infinity;

  constructor(urls: string[], Socket: SocketConstructor, handlers: Handlers) {
    this.#urls = [...urls];
    this.#Socket = Socket;
    this.#handlers = handlers;
  }

  /** Ends the connection, or the attempt to connect. */
  stop(cause?: Error): void {
    this.#attempt++;
    clearTimeout(this.#retryTimer);
    this.#socket?.close();
    this.#socket = undefined;
    this.open = false;
    this.#silenceDeadline = Infinity;
    this.#answerDeadline = Infinity;
    this.#handlers.lost(cause);
  }

  restart(): void {
    this.stop();
    void this.#connect();
  }

  /** Gives up on a server that has been silent for too long, or on one of several nodes that takes no writes. */
  checkTimeouts(stall?: Stall): void {
    if (Date.now() > Math.min(this.#silenceDeadline, this.#answerDeadline)) {
      this.#answerTimeout *= 1.5;
      this.#fail(new Error(`${this.#urls[0]} has gone silent`));
    } else if (this.#urls.length > 1 && stall && Date.now() - stall.since > FAILOVER_TIMEOUT) {
      this.#fail(stall.error);
    }
  }

  /** Throws if the request is too large. The server would refuse it too, but could not say which request it refused. */
  encode(request: Request): string {
    const text = encodeRequest(request);
    // A message puts two brackets around its requests.
    if (!exceeds(text, this.#maxMessage - 2)) return text;
    throw new WinnowError("too_large", `the ${request.op} has more than ${this.#maxMessage} bytes; send it in parts`);
  }

  /** Sends requests in one message if they fit, so that they are answered at one clock. */
  send(requests: string[]): void {
    const text = `[${requests}]`;
    if (requests.length > 1 && exceeds(text, this.#maxMessage)) {
      const half = requests.length >> 1;
      this.send(requests.slice(0, half));
      this.send(requests.slice(half));
    } else if (requests.length) {
      this.#socket?.send(text);
    }
  }

  /** Ends the connection, and schedules an attempt at the next address. */
  #fail(cause: Error): void {
    if (this.open && Date.now() - this.#openedAt > HEALTHY_AFTER) this.#failures = 0;
    this.#urls.push(this.#urls.shift() as string);
    this.stop(cause);
    this.#failures++;
    // The delay grows only between rounds, when every address has been tried.
    const rounds = this.#failures / this.#urls.length;
    const delay = backoffDelay(Number.isInteger(rounds) ? rounds - 1 : 0);
    this.#retryTimer = setTimeout(() => this.#connect(), delay);
  }

  async #connect(): Promise<void> {
    this.#attempt++;
    const attempt = this.#attempt;
    // A guarded handler runs only while this attempt is the current one, and fails the connection if it throws.
    const guarded =
      <T>(handle: (event: T) => void) =>
      (event: T) => {
        try {
          if (attempt === this.#attempt) handle(event);
        } catch (thrown) {
          this.#fail(asError(thrown));
        }
      };
    const fail = guarded((thrown) => this.#fail(asError(thrown)));
    const dial = guarded(() => {
      if (!this.online) return;
      const url = this.#urls[0] as string;
      const socket = new this.#Socket(url, "winnow.v1.json") as WebSocket;
      this.#socket = socket;
      if (this.#urls.length > 1) this.#answerDeadline = Date.now() + this.#answerTimeout;
      socket.binaryType = "arraybuffer";
      socket.onopen = guarded(() => {
        this.open = true;
        this.#openedAt = Date.now();
        this.#silenceDeadline = Date.now() + this.#silenceTimeout;
        this.#handlers.opened();
      });
      socket.onmessage = guarded(this.#newReceiver());
      // The event has a message in Node.js, but not in browsers.
      socket.onerror = (event) =>
        fail(`cannot reach ${url}: ${(event as ErrorEvent).message ?? "the connection failed"}`);
      socket.onclose = ({ code, reason }) =>
        fail(
          code === CLOSE_UNAUTHORIZED ? new WinnowError("unauthorized", reason) : `${url} hung up: ${reason || code}`,
        );
    });
    this.#silenceDeadline = this.online ? Date.now() + HANDSHAKE_TIMEOUT : Infinity;
    await this.#handlers.prepare().then(dial, fail);
  }

  /**
   * Returns the handler of one socket's messages. A text message is either a frame, or a header which
   * says how many binary chunks follow. Those chunks add up to the text of one large frame.
   */
  #newReceiver(): (event: MessageEvent) => void {
    // The decoder keeps state, since a chunk may end inside a character.
    const decoder = new TextDecoder();
    let chunksLeft = 0;
    let text = "";
    return ({ data }) => {
      this.#silenceDeadline = Date.now() + this.#silenceTimeout;
      if (chunksLeft) {
        chunksLeft--;
        text += decoder.decode(data, { stream: chunksLeft > 0 });
        if (chunksLeft) return;
      } else {
        text += data;
      }
      const frame = parse(text) as Frame & { chunks?: number };
      text = "";
      chunksLeft = frame.chunks ?? 0;
      // A bare heartbeat does not count as an answer.
      if (chunksLeft || frame.parts) {
        this.#answerTimeout = FAILOVER_TIMEOUT;
        this.#answerDeadline = Infinity;
      }
      if (frame.heartbeat) {
        this.#silenceTimeout = 3 * frame.heartbeat;
        this.#silenceDeadline = Date.now() + this.#silenceTimeout;
        this.#maxMessage = frame.maxMessage ?? Infinity;
      }
      if (!chunksLeft) this.#handlers.frame(frame);
    };
  }
}
