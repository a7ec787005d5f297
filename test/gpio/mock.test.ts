// The mock judges other code, so it must be able to find fault.
import { expect, it } from 'vitest';
import { MockBackend, RawPins, StepperAxis } from '../../lib/index.js';
import { codeOf, rig } from '../support/rig.js';

it("flags each of the driver's times that an axis does not keep", async () => {
  const driver = { pulseUs: 9, dirSetupUs: 30, dirHoldUs: 30, enableMs: 50 };
  const { x, motor } = await rig({ driver: 'a4988', speed: 125_000 }, (mock) => mock.addMotor({ driver }));
  await Promise.all([x.step(2), x.step(-2)]);
  const rules = new Set(motor.violations.map(({ rule }) => rule));
  expect(rules).toEqual(new Set(['pulse high', 'pulse low', 'DIR setup', 'DIR hold', 'ENABLE wait']));
});

it('counts raw pulses from the edges, and ignores those sent while the driver is off', async () => {
  const mock = new MockBackend();
  await using pins = await RawPins.open({ backend: mock });
  const pulse = () => Promise.all([pins.sleep(1), pins.step(true), pins.sleep(1), pins.step(false)]);
  await pulse();
  await pins.enable(true);
  await pins.dir(false);
  await pulse();
  expect(mock.motor()).toMatchObject({
    position: -1,
    pulses: 1,
    violations: [{ rule: 'step while disabled' }],
  });
});

it.each([
  ['a slow start', { speed: 500 }, false],
  ['a fast start', { speed: 3000 }, true],
  ['a ramp within its torque', { speed: 30_000, acceleration: 19_000 }, false],
  ['a ramp beyond its torque', { speed: 30_000, acceleration: 30_000 }, true],
])('has a rotor that, given %s, stalls: %j %s', async (_, options, stalls) => {
  const rotor = { maxStartRate: 600, maxAcceleration: 20_000 };
  const { x, motor } = await rig(options, (mock) => mock.addMotor({ rotor }));
  await x.step(60_000);
  expect([motor.lostSteps > 1000, motor.position + motor.lostSteps]).toEqual([stalls, 60_000]);
  if (!stalls) expect(motor.lostSteps).toBe(0);
});

it('loses the steps that push against a hard end', async () => {
  const { x, motor } = await rig({}, (mock) => mock.addMotor({ ends: { max: 30 } }));
  await x.step(50);
  await x.step(-10);
  expect([motor.position, motor.lostSteps]).toEqual([20, 20]);
});

it('in real time waits for the wall clock, and survives a blocked loop', async () => {
  const mock = new MockBackend({ realTime: true });
  await using x = await StepperAxis.open({ backend: mock, driver: 'a4988' });
  const start = performance.now();
  setTimeout(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 150), 20);
  await x.step(100);
  expect([mock.motor().position, performance.now() - start > 395]).toEqual([100, true]);
});

it('keeps edges only when asked', async () => {
  expect(await codeOf(() => new MockBackend().edges)).toBe('INVALID_OPTION');
});
