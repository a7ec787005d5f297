// Lesson 3: from degrees to steps. A motor makes only whole steps, so something has to be rounded.
import { StepperAxis } from 'stepdir';
import { startLesson } from './support/lesson.js';

const { options, watch, note } = await startLesson('Lesson 3: angles');
const x = watch(await StepperAxis.open(options), { max: 360, unit: '°' });

const degreesPerStep = 360 / x.stepsPerTurn;

async function rotateAngle(degrees: number): Promise<void> {
  await x.step(Math.round(degrees / degreesPerStep)); // What rounding adds or drops is forgotten.
}

/** Says how far the shaft goes during `turn`, which ought to be `wanted` degrees. */
async function measure(title: string, wanted: number, turn: () => Promise<unknown>): Promise<void> {
  const before = x.steps;
  note(title);
  await turn();
  const steps = x.steps - before;
  const got = (steps * degreesPerStep).toFixed(1);
  console.log(`${title.padEnd(20)} wanted ${wanted}°, got ${got}° in ${steps} steps`);
}

console.log(`A turn is ${x.stepsPerTurn} steps, so 10° is ${(10 / degreesPerStep).toFixed(2)} steps.\n`);
await measure('rotateAngle(90)', 90, () => rotateAngle(90));
await measure('rotateAngle(10)', 10, () => rotateAngle(10));
await measure('9 × rotateAngle(10)', 90, async () => {
  for (let i = 0; i < 9; i++) await rotateAngle(10);
});

console.log('\nThe library carries what it rounds over to the next move:');
await measure('9 × x.rotate(10)', 90, async () => {
  for (let i = 0; i < 9; i++) await x.rotate(10);
});
await x.close();
