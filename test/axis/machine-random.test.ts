import fc from 'fast-check';
import { expect, it } from 'vitest';
import { follows, rig } from '../gcode/rig.js';
import { intervals, provenLimits } from '../support/wire.js';

const RUNS = Number(process.env.RUNS ?? 120);

const axis = fc.record({
  mmPerRev: fc.constantFrom(2, 7.3, 10, 40),
  speed: fc.constantFrom(5, 12.5, 60, 200),
  acceleration: fc.constantFrom(undefined, 50, 800, 50_000),
  driver: fc.constantFrom('a4988', 'dm542', undefined),
});
const distance = fc.oneof(
  fc.constant(0),
  fc.integer({ min: -30, max: 30 }).map((n) => n / 200),
  fc.integer({ min: -6000, max: 6000 }).map((n) => n / 1000),
);
const move = fc.record({
  by: fc.tuple(distance, distance, distance),
  speed: fc.constantFrom(undefined, 3, 40),
});
const moves = fc.array(move, { minLength: 1, maxLength: 30 });

/** No two steps are closer than the axis's speed allows, even either side of a reversal. */
function checkSpeed(wire, { mmPerRev, speed }) {
  const periodUs = 1e6 / ((speed * 200) / mmPerRev);
  // A move may end a ten-thousandth of a step off its target, so as not to end on a half step.
  expect(Math.min(...intervals(wire.times))).toBeGreaterThanOrEqual(periodUs * 0.9997 - 2);
}

it('keeps to the path and to every speed, through pauses, with or without a stop', async () => {
  const events = fc.array(fc.tuple(fc.nat(300), fc.constantFrom('pause', 'resume', 'more')), {
    maxLength: 8,
  });
  await fc.assert(
    fc.asyncProperty(
      fc.tuple(axis, axis, axis),
      moves,
      events,
      fc.boolean(),
      fc.boolean(),
      async (axes, list, script, stop, corexy) => {
        if (corexy) axes[1] = { ...axes[1], mmPerRev: axes[0].mmPerRev };
        const [x, y, z] = axes;
        const { machine, mock, wire, trail, shafts, violations } = await rig(
          { x, y, z },
          { kinematics: corexy ? 'corexy' : 'cartesian' },
        );
        const stepsAt = ([u, v, w]) =>
          (corexy ? [u + v, u - v, w] : [u, v, w]).map((mm, i) => (mm * 200) / axes[i].mmPerRev);
        const corners: any[] = [[0, 0, 0]];
        const results: Promise<any>[] = [];
        const queue = (count) => {
          for (const { by, speed } of list.slice(results.length, results.length + count)) {
            corners.push(corners.at(-1).map((mm, i) => mm + by[i]));
            results.push(machine.moveBy({ x: by[0], y: by[1], z: by[2] }, { speed }));
          }
        };
        queue(10);
        for (const [ms, event] of script) {
          await mock.sleep(ms);
          if (event === 'more') queue(3);
          else void machine[event]();
        }
        queue(30);
        if (stop) await machine.stop();
        else machine.resume();
        const reached = (await Promise.all(results)).every((result) => result.reached);
        expect(reached || stop).toBe(true);

        expect(violations()).toEqual([]);
        expect(
          follows(
            trail().map(({ at }) => at),
            corners.map(stepsAt),
            1,
          ),
        ).toBe(true);
        const { x: u, y: v, z: w } = machine.position;
        stepsAt([u, v, w]).forEach((steps, i) => expect(shafts()[i]).toBeCloseTo(steps, 6));
        if (reached)
          stepsAt(corners.at(-1)).forEach((steps, i) =>
            expect(Math.abs(shafts()[i] - steps)).toBeLessThan(0.500001),
          );
        [...'xyz'].forEach((name, i) => checkSpeed(wire(name), axes[i]));
        await machine.close();
      },
    ),
    { numRuns: RUNS },
  );
});

it('keeps every acceleration when it stops at each corner, however it is paused or stopped', async () => {
  const ramped = axis.filter(({ acceleration }) => acceleration !== undefined);
  await fc.assert(
    fc.asyncProperty(
      fc.tuple(ramped, ramped),
      moves,
      fc.array(fc.nat(200), { maxLength: 6 }),
      async ([x, y], list, waits) => {
        const { machine, mock, wire } = await rig({ x, y }, { junctionDeviation: 0 });
        for (const { by, speed } of list) void machine.moveBy({ x: by[0], y: by[1] }, { speed });
        for (const ms of waits) {
          await mock.sleep(ms);
          if (machine.paused) machine.resume();
          else void machine.pause();
        }
        await machine.close();
        for (const [name, { acceleration, mmPerRev }] of Object.entries({ x, y }))
          expect(provenLimits(wire(name)).acceleration).toBeLessThanOrEqual(
            (1.02 * acceleration! * 200) / mmPerRev,
          );
      },
    ),
    { numRuns: RUNS / 2 },
  );
});

it('never lets backlash creep, or take the carriage off the line', async () => {
  await fc.assert(
    fc.asyncProperty(fc.tuple(axis, axis), moves, fc.nat(600), async ([x, y], list, stopMs) => {
      const plays = [7, 3];
      const axes = [x, y].map((options, i) => ({
        ...options,
        backlash: (plays[i] * options.mmPerRev) / 200,
      }));
      const { machine, mock, wire, trail } = await rig({ x: axes[0], y: axes[1] });
      const corners = [[0, 0]];
      const stepsAt = (mm) => mm.map((at, i) => (at * 200) / axes[i].mmPerRev);
      for (const { by, speed } of list) {
        corners.push(corners.at(-1)!.map((mm, i) => mm + by[i]));
        void machine.moveBy({ x: by[0], y: by[1] }, { speed });
      }
      await mock.sleep(stopMs);
      await machine.stop();
      const before = trail().length;
      await machine.moveTo({ x: 0, y: 0 });
      // The carriage is dragged by the motor, and starts against it in the direction of the first step.
      const lows = [...'xy'].map((name, i) => (wire(name).signs[0] > 0 ? -plays[i] : 0));
      let at = [0, 0];
      const carriage = trail().map(
        (step) =>
          (at = at.map((was, i) =>
            Math.min(step.at[i] - lows[i], Math.max(step.at[i] - lows[i] - plays[i], was)),
          )),
      );
      expect(follows(carriage.slice(0, before), corners.map(stepsAt), 1)).toBe(true);
      expect(at).toEqual([0, 0]);
      await machine.close();
    }),
    { numRuns: RUNS / 2 },
  );
});
