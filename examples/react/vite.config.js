// Through this proxy the server has the page's own origin, so it needs no `origins` entry.
export default {
  server: { proxy: { "/v1": { target: `http://${process.env.WINNOW_SERVER ?? "127.0.0.1:7420"}`, ws: true } } },
};
