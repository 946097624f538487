// WINNOW_SEEDS=500 runs more seeds, and WINNOW_SEED=7 only that one. A seed fixes the steps, not their timing.

export function seeds(): number[] {
  const { WINNOW_SEED, WINNOW_SEEDS = 12 } = process.env;
  return WINNOW_SEED ? [Number(WINNOW_SEED)] : Array.from({ length: Number(WINNOW_SEEDS) }, (_, i) => i + 1);
}

/** Returns a generator of random numbers that depends only on its seed. */
export function seededRandom(seed: number) {
  let state = seed;
  const below = (n: number) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * n);
  };
  return { below, pick: <T>(...choices: T[]) => choices[below(choices.length)] as T };
}
