// Fires commands at an axis at random times. The soak uses it too.
import fc from 'fast-check';
import { StepperAxis, type AxisOptions } from '../../lib/index.js';

export const SWITCH = { pin: 6, step: -150 };
export const KINDS = ['moveTo', 'moveBy', 'retarget', 'run', 'stop', 'abort', 'halt', 'home'] as const;
/** 20 steps/mm. */
export const OPTIONS = {
  driver: { pulseUs: 3, dirSetupUs: 15, dirHoldUs: 7, enableMs: 2 },
  speed: 100,
  acceleration: 1500,
  limits: { min: 0, max: 40 },
  endstop: { pin: SWITCH.pin },
};
export const TOP_SPEED = 200;

/** `value` is from -1 to 1. */
export type Command = { kind: (typeof KINDS)[number]; value: number; waitMs: number };
type Sleep = (ms: number) => Promise<unknown>;

export const commandsOf = (kinds: readonly Command['kind'][], lengths = {}): fc.Arbitrary<Command[]> =>
  fc.array(
    fc.record({
      kind: fc.constantFrom(...kinds),
      value: fc.integer({ min: -1000, max: 1000 }).map((n) => n / 1000),
      waitMs: fc.oneof(
        fc.constant(0),
        fc.nat(3000).map((n) => n / 10),
        fc.nat(30),
      ),
    }),
    { maxLength: 40, size: 'max', ...lengths },
  );

/** Gives the commands, stops, and waits for every promise. Returns the error codes that came up. */
export async function perform(x: StepperAxis, commands: Command[], sleep: Sleep) {
  const codes = new Set<string>();
  const promises: Promise<unknown>[] = [];
  let controller = new AbortController();
  for (const { kind, value, waitMs } of commands) {
    const speed = 1 + (TOP_SPEED - 1) * ((Math.abs(value) * 97) % 1);
    const place = 20 + 22 * value;
    const act = {
      moveTo: () => x.moveTo(place, { speed }),
      moveBy: () => x.moveBy(10 * value, { signal: controller.signal }),
      retarget: () => x.retarget(place, value > 0 ? { speed } : {}),
      run: () => x.run(Math.abs(value) < 0.1 ? 0 : TOP_SPEED * value),
      stop: () => x.stop(),
      abort: () => (controller.abort(), (controller = new AbortController())),
      halt: () => x.halt().then(() => x.reset()),
      home: () => x.home(),
    }[kind];
    promises.push((async () => act())().catch((error) => codes.add(error.code ?? error.stack)));
    if (waitMs > 0) await sleep(waitMs);
  }
  await x.stop();
  await Promise.all(promises);
  return [...codes];
}

/** Opens an axis, homes it, performs the commands, and says how it ended. */
export async function fire(options: AxisOptions, commands: Command[], sleep: Sleep) {
  await using x = await StepperAxis.open({ ...OPTIONS, ...options });
  await x.home();
  return {
    codes: await perform(x, commands, sleep),
    steps: x.steps,
    known: x.positionKnown,
    moving: x.moving,
  };
}
