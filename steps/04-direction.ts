// Lesson 4: the DIR pin says which way. A motor cannot say where it is, so the code has to count.
import { StepperAxis } from 'stepdir';
import { startLesson } from './support/lesson.js';

const { options, watch, note } = await startLesson('Lesson 4: direction');
const x = watch(await StepperAxis.open(options), { max: 360, unit: '°' });

const degreesPerStep = 360 / x.stepsPerTurn;
let currentSteps = x.steps; // Count the steps that were made, not the degrees that were wanted.

async function rotateAngle(degrees: number, forwards: boolean): Promise<void> {
  const steps = Math.round(degrees / degreesPerStep) * (forwards ? 1 : -1);
  note(`rotateAngle(${degrees}, ${forwards})`);
  await x.step(steps); // The sign sets DIR, before the first pulse.
  currentSteps += steps;

  const move = `${degrees}° ${forwards ? 'forwards' : 'backwards'}`;
  const angle = (currentSteps * degreesPerStep).toFixed(1);
  console.log(`${move.padStart(15)}: ${String(steps).padStart(5)} steps, now at ${angle}°`);
}

await rotateAngle(180, true);
await rotateAngle(90, false);
await rotateAngle(270, true);
await rotateAngle(180, false);

console.log(
  `\nThe library has been counting too: x.steps is ${x.steps}, and x.angle is ${x.angle.toFixed(1)}°.`,
);
note('x.rotate(-180)');
await x.rotate(-180);
console.log(`It takes the direction from the sign: after x.rotate(-180), x.angle is ${x.angle.toFixed(1)}°.`);
await x.close();
