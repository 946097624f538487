/**
 * Returns the milliseconds to wait before a retry. The delay grows with each failure, up to fifty times
 * `initial`. Jitter keeps the clients of a restarted server from all reconnecting at once.
 */
export const backoffDelay = (failures: number, initial = 100): number =>
  initial * Math.min(1.6 ** failures, 50) * (0.5 + Math.random());
