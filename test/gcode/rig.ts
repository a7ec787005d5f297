// A machine on a mock of its own, and ways to judge it by its pins alone.
import { onTestFinished } from 'vitest';
import { Machine, MockBackend } from '../../lib/index.js';
import { readWire } from '../support/wire.js';

export const PINS = {
  x: { step: 4, dir: 3, enable: 2 },
  y: { step: 17, dir: 27, enable: 22 },
  z: { step: 5, dir: 6, enable: 13 },
};

/** Unless `axes` say otherwise, each has 100 steps/mm, 100 mm/s and 1,000 mm/s². */
export async function rig(axes: any = { x: {}, y: {} }, options: any = {}, prepare: any = () => undefined) {
  const mock = new MockBackend({ keepEdges: true });
  const names = Object.keys(axes);
  prepare(mock);
  const base = { mmPerRev: 2, speed: 100, acceleration: 1000, driver: 'a4988' };
  const full = Object.fromEntries(names.map((name) => [name, { ...base, pins: PINS[name], ...axes[name] }]));
  const machine: Machine<any> = await Machine.open({ backend: mock, axes: full, ...options });
  onTestFinished(() => machine[Symbol.asyncDispose]());
  const wire = (name) => readWire(mock.edges, full[name].pins);
  const trail = () => trailOf(names.map(wire));
  return {
    machine,
    mock,
    wire,
    trail,
    /** Where the shafts are, in steps. */
    shafts: () => names.map((name) => mock.motor(full[name].pins.step).position),
    violations: () => names.flatMap((name) => mock.motor(full[name].pins.step).violations),
    /** From the first step to the last. */
    seconds: () => ((all) => (all.at(-1)!.timeUs - all[0].timeUs) / 1e6)(trail()),
    /** Runs G-code without printing what it skips. */
    run: (source, more = {}) => machine.runGcode(source, { onChecked: () => undefined, ...more }),
  };
}

/** Every motor's position in steps, after each microsecond in which one of them stepped. */
export function trailOf(wires: { times: number[]; signs: number[] }[]) {
  const steps = wires.flatMap(({ times, signs }, i) =>
    times.map((timeUs, k) => ({ timeUs, i, sign: signs[k] })),
  );
  const trail: { timeUs: number; at: number[] }[] = [];
  for (const { timeUs, i, sign } of steps.sort((a, b) => a.timeUs - b.timeUs)) {
    if (trail.at(-1)?.timeUs !== timeUs)
      trail.push({ timeUs, at: [...(trail.at(-1)?.at ?? wires.map(() => 0))] });
    trail.at(-1)!.at[i] += sign;
  }
  return trail;
}

/** Whether one walk along `corners`, never going back, stays within `steps` of each of `points` on every axis. */
export function follows(points: number[][], corners: number[][], steps = 1) {
  let [line, least] = [0, 0];
  return points.every((point) => {
    for (; line + 1 < corners.length; line++, least = 0) {
      let [low, high] = [least, 1];
      point.forEach((at, i) => {
        const [start, run] = [corners[line][i], corners[line + 1][i] - corners[line][i]];
        const ends = [(at - steps - start) / run, (at + steps - start) / run];
        if (run !== 0) [low, high] = [Math.max(low, Math.min(...ends)), Math.min(high, Math.max(...ends))];
        else if (Math.abs(at - start) > steps) high = -1;
      });
      if (low > high) continue;
      least = low;
      return true;
    }
    return false;
  });
}

/** The error that `attempt` throws or rejects with, as 'CODE: message'. */
export async function errorOf(attempt) {
  try {
    await (typeof attempt === 'function' ? attempt() : attempt);
    return 'no error';
  } catch (error: any) {
    return `${error.code}: ${error.message}`;
  }
}
