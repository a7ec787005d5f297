// Lesson 6: say where to go, and let the code work out how far and which way.
import { StepperAxis } from 'stepdir';
import { startLesson } from './support/lesson.js';

const { options, watch, note } = await startLesson('Lesson 6: absolute positions');
const x = watch(await StepperAxis.open(options), { max: 25 });

const mm = (value: number): string => value.toFixed(2);

async function moveToX(target: number, delayMs: number): Promise<void> {
  // Round the target, not the distance: then no move hands its rounding error on to the next.
  const steps = Math.round(target * x.stepsPerMm) - x.steps;
  if (steps === 0) {
    console.log(`Already at target position: X = ${mm(x.position)}mm\n`);
    return;
  }
  const distance = Math.abs(steps) / x.stepsPerMm;
  const sign = steps > 0 ? '+' : '-';
  console.log(`X${mm(x.position)} -> X${mm(target)}: moving ${mm(distance)}mm in ${sign} direction`);
  console.log(` -> ${Math.abs(steps)} steps`);
  note(`moveToX(${target}, ${delayMs})`);

  // As in lesson 2, a step takes two delays.
  const speed = 1000 / (2 * delayMs) / x.stepsPerMm;
  await x.step(steps, { speed }); // The library's x.moveTo(target, { speed }) does all of this.
  console.log(` -> current position: X = ${mm(x.position)}mm\n`);
}

console.log('=== Absolute Coordinate Movement Test ===');
console.log(
  `Config: ${(x.stepsPerTurn / x.stepsPerMm).toFixed(1)}mm/rev, ${x.stepsPerMm.toFixed(1)} steps/mm\n`,
);
console.log(`Start: X = ${mm(x.position)}mm\n`);

await moveToX(10, 2);
await moveToX(25, 2);
await moveToX(5, 2); // Backwards, and nobody had to say so.
await moveToX(15.5, 2);
await moveToX(15.5, 2); // Already there.
await moveToX(0, 2);

console.log('=== Final result ===');
console.log(`Final position: X = ${mm(x.position)}mm`);
await x.close();
