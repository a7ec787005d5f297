// Look-ahead: how fast a machine may pass from each straight segment into the next, such that it
// can always still stop by the end of the last one. Distances are mm along the path.
import type { Ramp } from '../drive.js';
import { travel, type Phase } from './profile.js';

export interface Segment {
  /** Where each motor ends, in steps. Fractions are kept, so that short chords do not jitter. */
  to: number[];
  length: number;
  /** Its jerk is infinite. */
  ramp: Ramp;
  /** The highest speed that the corner at its start allows. */
  cornerSpeed: number;
  /** The highest speed at its start from which all that follows can be kept to. Set by `lookBack`. */
  entrySpeed: number;
}

function speedAfter(speed: number, acceleration: number, distance: number): number {
  return distance > 0 ? Math.sqrt(speed * speed + 2 * acceleration * distance) : speed;
}

/**
 * Works back from the last segment, which ends at rest, to the one after `first`.
 * Segments from `fresh` on are new. Returns whether the exit speed of `first` has risen.
 */
export function lookBack(
  at: (index: number) => Segment | undefined,
  first: number,
  fresh: number,
  end: number,
): boolean {
  let exit = 0;
  for (let index = end - 1; index > first; index--) {
    const segment = at(index);
    const entry = segment
      ? Math.min(segment.cornerSpeed, speedAfter(exit, segment.ramp.deceleration, segment.length))
      : 0;
    if (index < fresh && entry === (segment?.entrySpeed ?? 0)) return false;
    if (segment) segment.entrySpeed = entry;
    exit = entry;
  }
  return exit > 0;
}

/** Covers `distance` from the speed `entry`, leaving as fast as it can, up to `exitLimit`. */
export function cross(
  distance: number,
  entry: number,
  exitLimit: number,
  ramp: Ramp,
): { phases: Phase[]; exit: number } {
  const exit = Math.min(exitLimit, ramp.speed, speedAfter(entry, ramp.acceleration, distance));
  return { phases: travel({ x: 0, v: entry, a: 0 }, distance, ramp, exit), exit };
}
