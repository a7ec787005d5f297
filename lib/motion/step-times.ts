// Turns a phase of a profile inside out: not "where is it at time t" but "when does it pass x".
// These are the hot loops. They allocate nothing, and no step's error is carried into the next.
import type { Phase } from './profile.js';

/**
 * Writes to `out` the times, in seconds from the start of `phase`, at which it passes `count`
 * marks: the first at `first` from its start, and the rest `spacing` apart.
 */
export function stepTimes(
  phase: Phase,
  first: number,
  spacing: number,
  count: number,
  out: Float64Array,
): void {
  const { v, a, j } = phase;
  if (j !== 0) {
    cubicTimes(phase, first, spacing, count, out);
  } else if (a === 0) {
    const start = first / v;
    const period = spacing / v;
    for (let k = 0; k < count; k++) out[k] = start + k * period;
  } else {
    // v(x)² = v² + 2ax, and t = (v(x) - v) / a.
    const squared = v * v + 2 * a * first;
    const growth = 2 * a * spacing;
    const perSpeed = 1 / a;
    for (let k = 0; k < count; k++) {
      const here = squared + k * growth;
      out[k] = ((here > 0 ? Math.sqrt(here) : 0) - v) * perSpeed;
    }
  }
}

/** A correction smaller than this, in seconds, leaves an error far below a nanosecond. */
const SETTLED = 1e-8;

/** The cubic formula loses its digits near a standstill, so this uses Newton's method instead. */
function cubicTimes(phase: Phase, first: number, spacing: number, count: number, out: Float64Array): void {
  const { v, a, j, seconds } = phase;
  const [a2, j2, j6] = [a / 2, j / 2, j / 6];
  let last = 0;
  let period = 0;
  let change = 0;
  for (let k = 0; k < count; k++) {
    const x = first + k * spacing;
    // The last three steps predict this one so well that one correction usually settles it.
    let t = last + period + change;
    const correction = (t * (v + t * (a2 + t * j6)) - x) / (v + t * (a + t * j2));
    t -= correction;
    if (!(Math.abs(correction) < SETTLED && t >= last && t <= seconds)) t = search(phase, x, last, t);
    change = k > 1 ? t - last - period : 0;
    period = k > 0 ? t - last : 0;
    out[k] = last = t;
  }
}

/** Newton's method inside a shrinking bracket, which halves when Newton would leave it. */
function search({ v, a, j, seconds }: Phase, x: number, low: number, guess: number): number {
  let high = seconds;
  let t = guess;
  for (let tries = 0; tries < 100; tries++) {
    if (!(t > low && t < high)) t = (low + high) / 2;
    const error = t * (v + t * (a / 2 + (t * j) / 6)) - x;
    if (error > 0) high = t;
    else low = t;
    const correction = error / (v + t * (a + (t * j) / 2));
    if (Math.abs(correction) < SETTLED) return t - correction;
    t -= correction;
  }
  return low;
}
