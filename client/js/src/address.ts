/** Returns the URL of the WebSocket for `host:port`, a path on the page's origin, or an http or ws URL. */
export function syncUrl(address: string): string {
  try {
    const url = new URL(/^\/|:\/\//.test(address) ? address : `http://${address}`, globalThis.location?.href);
    const scheme = url.protocol.replace("http", "ws");
    if (/^wss?:$/.test(scheme)) return `${scheme}//${url.host}${url.pathname.replace(/(\/v1\/sync)?\/?$/, "")}/v1/sync`;
  } catch {
    // The message below says more.
  }
  throw new TypeError(`"${address}" is not a server's address: use host:port or an http, https, ws or wss URL`);
}
