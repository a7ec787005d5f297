// The page's speed and acceleration, against the closed forms that the step times came from.
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Motion } from '../../lib/report/assets/motion.js';

const START_US = 1e6;
const motionOf = (seconds, steps = seconds.map((_, i) => i + 1)) =>
  new Motion(
    seconds.map((s) => Math.round(START_US + 1e6 * s)),
    steps,
  );

it('recovers a triangle of speed, and finds no jump in it', () => {
  const property = fc.property(
    fc.integer({ min: 200, max: 5000 }),
    fc.integer({ min: 200, max: 3000 }),
    (a, n) => {
      const half = Math.sqrt(n / a);
      const timeOf = (s) => (s < n / 2 ? Math.sqrt((2 * s) / a) : 2 * half - Math.sqrt((2 * (n - s)) / a));
      const motion = motionOf(Array.from({ length: n }, (_, k) => timeOf(k + 0.5)));
      const at = (share) => START_US + 1e6 * half * share;
      expect(motion.speedAt(at(0.5)) / (0.5 * a * half)).toBeCloseTo(1, 2);
      expect(motion.accelerationAt(at(0.5)) / a).toBeCloseTo(1, 1);
      expect(motion.accelerationAt(at(1.5)) / a).toBeCloseTo(-1, 1);
      expect([motion.speedAt(at(-0.1)), motion.speedAt(at(2.1)), motion.jumps]).toEqual([0, 0, []]);
    },
  );
  fc.assert(property);
});

it('shows steady moves as jumps, with rest between them', () => {
  const out = Array.from({ length: 50 }, (_, k) => 0.004 * (k + 0.5));
  const motion = motionOf(
    [...out, ...out.map((s) => s + 1)],
    [...out.map((_, k) => k + 1), ...out.map((_, k) => 49 - k)],
  );
  expect([1.1e6, 1.6e6, 2.1e6].map((us) => motion.speedAt(us))).toEqual([250, 0, -250]);
  expect(motion.jumps).toEqual([1e6, 1.2e6, 2e6, 2.2e6]);
});
