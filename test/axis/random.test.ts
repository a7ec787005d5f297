import fc from 'fast-check';
import { expect, it } from 'vitest';
import { MockBackend } from '../../lib/index.js';
import { fakePigpio } from '../support/fake-pigpio.js';
import { commandsOf, fire, KINDS, OPTIONS, SWITCH, TOP_SPEED } from '../support/random-commands.js';
import { missing, onVirtualPi, script } from '../support/virtual-pi.js';
import { provenLimits, readWire } from '../support/wire.js';

function judge(end, edges, { smooth = false, backlash = 0 } = {}) {
  const wire = readWire(edges);
  expect(end.codes.filter((code) => !['OUT_OF_LIMITS', 'HALTED'].includes(code))).toEqual([]);
  expect({ known: end.known, moving: end.moving }).toEqual({ known: true, moving: false });
  expect(wire).toMatchObject({ whileOff: 0, enabled: false, stepHigh: false });
  for (const [time, us] of Object.entries({ highUs: 3, lowUs: 3, setupUs: 15, holdUs: 7, enableUs: 2000 })) {
    expect(wire.least[time], time).toBeGreaterThanOrEqual(us);
  }

  // The switch is at step 0 of the axis, and is met with the motor pulling backwards.
  let [motor, carriage, highest] = [-SWITCH.step, -SWITCH.step, 0];
  for (const sign of wire.signs) {
    motor += sign;
    carriage = Math.min(motor, Math.max(motor - backlash, carriage));
    highest = Math.max(highest, carriage);
  }
  expect(end.steps).toBe(carriage);
  expect(highest).toBeLessThanOrEqual(800);
  expect(provenLimits(wire).speed).toBeLessThanOrEqual(TOP_SPEED * 20);
  if (!smooth) return;

  // Past the first homing, nothing may go below the limit or exceed the acceleration.
  const homed = wire.runs.slice(0, 4).reduce((sum, run) => sum + Math.abs(run), 0);
  let position = wire.runs.slice(0, 4).reduce((sum, run) => sum + run, -SWITCH.step);
  expect(Math.min(0, ...wire.runs.slice(4).map((run) => (position += run)))).toBe(0);
  const { acceleration } = provenLimits({ times: wire.times.slice(homed), signs: wire.signs.slice(homed) });
  expect(acceleration).toBeLessThanOrEqual(OPTIONS.acceleration * 20);
}

function onMock() {
  const backend = new MockBackend({ keepEdges: true });
  backend.addSwitch({
    pin: SWITCH.pin,
    position: SWITCH.step,
    motor: backend.addMotor({ driver: OPTIONS.driver }),
  });
  return { backend, sleep: (ms) => backend.sleep(ms), edges: () => backend.edges };
}

const ramps = fc.constantFrom({}, { jerk: 20_000 }, { jerk: 1e6, deceleration: 700 });

it('keeps to its limits and its ramp, whatever it is told and whenever', () =>
  fc.assert(
    fc.asyncProperty(
      commandsOf(KINDS.filter((kind) => kind !== 'halt' && kind !== 'home')),
      ramps,
      async (commands, ramp) => {
        const { backend, sleep, edges } = onMock();
        judge(await fire({ backend, ...ramp }, commands, sleep), edges(), { smooth: true });
      },
    ),
  ));

it.each([
  ['the mock', onMock],
  ['the wave streamer', () => fakePigpio({ endstop: SWITCH })],
])('knows its position through halts, homing and backlash, on %s', (_, make) =>
  fc.assert(
    fc.asyncProperty(
      commandsOf(KINDS),
      fc.oneof(ramps, fc.constant({ acceleration: undefined })),
      fc.constantFrom(0, 3),
      async (commands, ramp, backlash) => {
        const { backend, sleep, edges } = make();
        judge(await fire({ backend, ...ramp, backlash: backlash / 20 }, commands, sleep), edges(), {
          backlash,
        });
      },
    ),
    { numRuns: 60 },
  ),
);

it('does so on the real pigpio', async ({ skip }) => {
  skip(Boolean(missing.pigpio), missing.pigpio);
  const [commands] = fc.sample(commandsOf(KINDS, { minLength: 80, maxLength: 80 }), 1);
  const body = `import { fire } from ${JSON.stringify(new URL('../support/random-commands.ts', import.meta.url).pathname)};
    print(await fire({ backend: 'pigpio' }, ${JSON.stringify(commands)}, sleep));`;
  const { printed, edges } = await onVirtualPi(script(body), {
    flags: ['--switch', `${SWITCH.pin},4,3,${SWITCH.step}`],
  });
  judge(printed[0], edges());
});
