import { once } from "node:events";
import { createServer, request as forward } from "node:http";
import { type AddressInfo, connect } from "node:net";
import type { Duplex } from "node:stream";
import type { TestContext } from "node:test";
import { defer, type Server } from "./server.js";

/** The network between a server and some clients: one address across restarts, whose WebSockets can fail. */
export class Relay {
  port = 0;
  /** Pages by path, which the relay serves itself so that they have the server's origin. */
  readonly pages = new Map([["/blank.html", '<!doctype html><link rel="icon" href="data:,"><title>Test</title>']]);
  #down = false;
  #links = new Set<{ client: Duplex; upstream: Duplex }>();

  static async start(t: TestContext, server: Server): Promise<Relay> {
    const relay = new Relay();
    const listener = createServer(({ url: path = "/", method, headers }, response) => {
      const page = relay.pages.get(path);
      if (page) return void response.setHeader("Content-Type", "text/html; charset=utf-8").end(page);
      const onward = forward({ host: "127.0.0.1", port: server.port, path, method, headers }, (reply) =>
        reply.pipe(response.writeHead(reply.statusCode ?? 502, reply.headers)),
      );
      response.req.pipe(onward.on("error", () => response.destroy()));
    });
    listener.on("upgrade", ({ url, headers }, client: Duplex) => {
      if (relay.#down) return void client.destroy();
      const upstream = connect({ port: server.port, host: "127.0.0.1", noDelay: true });
      const link = { client, upstream };
      relay.#links.add(link);
      const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
      upstream.write(`GET ${url} HTTP/1.1\r\n${lines.join("")}\r\n`);
      client.pipe(upstream).pipe(client);
      client.on("error", () => {});
      client.on("close", () => {
        relay.#links.delete(link);
        upstream.destroy();
      });
      upstream.on("error", () => client.destroy());
    });
    await once(listener.listen(0, "127.0.0.1"), "listening");
    relay.port = (listener.address() as AddressInfo).port;
    defer(t, () => {
      relay.down();
      listener.close().closeAllConnections();
    });
    return relay;
  }

  get url(): string {
    return `http://127.0.0.1:${this.port}`;
  }

  /** Breaks the open WebSockets. */
  cut(): void {
    for (const { client } of this.#links) client.destroy();
  }

  /** Breaks the open WebSockets, and refuses new ones until `up`. */
  down(): void {
    this.#down = true;
    this.cut();
  }

  up(): void {
    this.#down = false;
  }

  /** Loses all that the server sends on the open WebSockets, while their requests still arrive. */
  loseReplies(): void {
    for (const { client, upstream } of this.#links) upstream.unpipe(client).resume();
  }
}
