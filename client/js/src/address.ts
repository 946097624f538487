/** Returns the URL of the WebSocket for `host:port`, a path on the page's origin, or an http or ws URL. */
export function syncUrl(address: string): string {
  try {
    const isPathOrUrl = /^\/|:\/\//.test(address);
    const url = new URL(isPathOrUrl ? address : `http://${address}`, globalThis.location?.href);
    const scheme = url.protocol.replace("http", "ws");
    const prefix = url.pathname.replace(/(\/v1\/sync)?\/?$/, "");
    if (/^wss?:$/.test(scheme)) return `${scheme}//${url.host}${prefix}/v1/sync`;
  } catch {
    // The error below is more helpful than the URL parser's.
  }
  throw new TypeError(`"${address}" is not a server's address: use host:port or an http, https, ws or wss URL`);
}
