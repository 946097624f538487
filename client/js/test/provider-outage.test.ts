import assert from "node:assert/strict";
import { generateKeyPairSync, sign } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { test } from "node:test";
import { connectClient } from "./harness/client.js";
import { defer, Server } from "./harness/server.js";
import { until } from "./harness/until.js";

function signingKey(kid: string, seconds: number) {
  const { publicKey, privateKey } = generateKeyPairSync("ed25519");
  const encode = (part: object) => Buffer.from(JSON.stringify(part)).toString("base64url");
  const claims = { sub: "ann", iss: "us", aud: "app", exp: Math.floor(Date.now() / 1000) + seconds };
  const signed = `${encode({ alg: "EdDSA", kid })}.${encode(claims)}`;
  const token = `${signed}.${sign(null, Buffer.from(signed), privateKey).toString("base64url")}`;
  return { published: { ...publicKey.export({ format: "jwk" }), kid }, token };
}

test("a token refresh during an outage of the provider is no refusal, and loses no write", async (t) => {
  const oldKey = signingKey("old", 60);
  const newKey = signingKey("new", 3600);
  let keys = [oldKey.published];
  const provider = createServer((_, response) => response.end(JSON.stringify({ keys }))).listen(0, "127.0.0.1");
  await once(provider, "listening");
  defer(t, () => provider.close());
  const url = `http://127.0.0.1:${(provider.address() as AddressInfo).port}`;
  // The configuration is in braces, since the harness mints a token if a line starts with `auth:`.
  const server = await Server.start(t, { config: `{auth: {jwks_url: "${url}", issuer: us, audience: app}}` });
  let token = oldKey.token;
  const { db, sent, follow } = connectClient(t, { url: server.url, token: () => token });
  const view = await follow({ n: 1 });

  keys = [];
  token = newKey.token;
  const now = Date.now;
  t.mock.method(Date, "now", () => now() + 30_000); // past half of the token's life
  await until(() => /cannot be checked now/.test(db.state.error?.message ?? ""));
  const refresh = sent.find(({ auth }) => auth === newKey.token) ?? {};
  assert.deepEqual(Object.keys(refresh), ["op", "id", "auth"]);
  const written = db.write({ n: { $inc: 1 } });
  assert.notEqual((db.state.error as { code?: string }).code, "unauthorized");

  keys = [newKey.published];
  await written;
  await until(() => [view.data(), view.last().stale, view.last().pending], [{ n: 1 }, false, false]);
});
