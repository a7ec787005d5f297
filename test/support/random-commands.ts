// Fires commands at an axis at random times, and judges the outcome by the wire. The soak uses it too.
import { StepperAxis } from '../../lib/index.js';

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

/** `value` is from -1 to 1. Returns every error code that came up, and how the axis ended. */
export async function fire(options, commands, sleep) {
  const x = await StepperAxis.open({ ...OPTIONS, ...options });
  const codes = new Set();
  const promises: Promise<unknown>[] = [];
  let controller = new AbortController();
  await x.home();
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
  const end = { codes: [...codes], steps: x.steps, known: x.positionKnown, moving: x.moving };
  await x.close();
  return end;
}
