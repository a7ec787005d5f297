// Lesson 1: a stepper motor makes one step for each pulse on its driver's STEP pin.
import { RawPins } from 'stepdir';
import { startRawLesson } from './support/raw.js';

const PULSES = 200; // Most motors turn 1.8° a step, and 200 × 1.8° = 360°.
const DELAY_MS = 2;

const { pinOptions, stepsPerTurn, watch } = await startRawLesson('Lesson 1: pulses', PULSES);
const pins = watch(await RawPins.open(pinOptions));

await pins.enable(true); // Current flows in the coils, and the shaft holds.
await pins.dir(true); // Forwards.
await pins.sleep(1); // A driver wants DIR settled before a step.

console.log(`Sending ${PULSES} pulses...`);
for (let pulse = 0; pulse < PULSES; pulse++) {
  await pins.step(true); // The driver steps on this edge.
  await pins.sleep(DELAY_MS);
  await pins.step(false);
  await pins.sleep(DELAY_MS);
}
await pins.close(); // The driver goes off, and the shaft is free.

console.log(
  `A turn takes ${stepsPerTurn} pulses, so the shaft has turned ${(360 * PULSES) / stepsPerTurn}°.`,
);
console.log(`In the library, that whole loop is: await x.step(${PULSES})`);
