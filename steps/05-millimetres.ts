// Lesson 5: a screw or a belt makes turns into travel, so steps become millimetres.
import { StepperAxis } from 'stepdir';
import { startLesson } from './support/lesson.js';

const { options, watch, note } = await startLesson('Lesson 5: millimetres');
const x = watch(await StepperAxis.open(options), { max: 15 });

const { stepsPerMm } = x; // The steps in a turn, divided by the option mmPerRev.
const start = x.position;
let currentSteps = x.steps;

function report(call: string, steps: number): void {
  currentSteps += steps;
  const currentX = currentSteps / stepsPerMm;
  console.log(`${call.padEnd(20)} ${String(steps).padStart(5)} steps, X = ${currentX.toFixed(2)}mm`);
}

async function moveX(distance: number, forwards: boolean): Promise<void> {
  const steps = Math.round(distance * stepsPerMm) * (forwards ? 1 : -1);
  note(`moveX(${distance}, ${forwards})`);
  await x.step(steps);
  report(`moveX(${distance}, ${forwards})`, steps);
}

console.log(`A turn is ${x.stepsPerTurn} steps, and a millimetre is ${stepsPerMm.toFixed(1)}.\n`);
await moveX(10, true);
await moveX(5, true);
await moveX(3, false);
await moveX(0.02, true); // At 20 steps/mm this is no step at all, however often it is asked for.

console.log('\nThe library takes a signed distance, and adds up the fractions:');
note('100 × x.moveBy(0.02)');
await Promise.all(Array.from({ length: 100 }, () => x.moveBy(0.02))); // Moves queue in call order.
report('100 × x.moveBy(0.02)', x.steps - currentSteps);

const back = start - x.position; // To get back, we have to work out how far and which way.
note(`x.moveBy(${back.toFixed(2)})`);
await x.moveBy(back);
report(`x.moveBy(${back.toFixed(2)})`, x.steps - currentSteps);
await x.close();
