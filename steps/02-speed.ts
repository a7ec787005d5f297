// Lesson 2: speed is the delay between pulses. A loop that sleeps cannot keep that delay, but a schedule can.
import { RawPins, StepperAxis } from 'stepdir';
import { describePeriods, PERIODS_HEADING, timePulses } from './support/pulses.js';
import { startRawLesson } from './support/raw.js';

const DELAYS_MS = [8, 2, 1];
const PULSES = 30;

// This lesson measures real time, so even a simulated motor waits.
const total = 2 * DELAYS_MS.length * PULSES;
const { options, pinOptions, times, watch, note } = await startRawLesson('Lesson 2: speed', total, true);

console.log(`A loop that sleeps: the time from each pulse to the next, in ms\n${PERIODS_HEADING}`);
const pins = watch(await RawPins.open(pinOptions));
await pins.enable(true);
for (const delayMs of DELAYS_MS) {
  note(`A loop that sleeps ${delayMs} ms`);
  for (let pulse = 0; pulse < PULSES; pulse++) {
    await pins.step(true);
    await pins.sleep(delayMs); // "At least this long" is all that a sleep promises.
    await pins.step(false);
    await pins.sleep(delayMs);
  }
  console.log(describePeriods(delayMs, times.splice(0)));
}
await pins.close();

// With a loopback jumper these times are measured on a pin. Without one, they are the schedule's.
const x = watch(await StepperAxis.open(timePulses(options, times, options.loopback)), { max: 5 });
const how = options.loopback === undefined || x.backend === 'mock' ? 'as scheduled' : 'as measured';
console.log(`\nx.step(${PULSES}, { speed }): the same, ${how} on ${x.backend}\n${PERIODS_HEADING}`);
for (const delayMs of DELAYS_MS) {
  const stepsPerSecond = 1000 / (2 * delayMs); // A step takes two delays: one high, one low.
  note(`Scheduled at ${stepsPerSecond} steps/s`);
  await x.step(PULSES, { speed: stepsPerSecond / x.stepsPerMm });
}
await x.close();
for (const delayMs of DELAYS_MS) console.log(describePeriods(delayMs, times.splice(0, PULSES)));
