/** Pauses that grow to fifty times the first. Their jitter spreads the clients of a restarted server over time. */
export const pauseAfter = (failures: number, first = 100): number =>
  first * Math.min(1.6 ** failures, 50) * (0.5 + Math.random());
