// Lesson 7: a rotor has inertia. It can run much faster than it can start, so the speed must ramp.
import { MockBackend, StepperAxis } from 'stepdir';
import { startLesson } from './support/lesson.js';
import { speedCurve, timePulses } from './support/pulses.js';

const { options, watch, note } = await startLesson('Lesson 7: acceleration');

const DISTANCE = 25; // mm
const SPEED = 40; // mm/s
const ACCELERATION = 160; // mm/s²

/** Stalls are for a simulated motor only. This one can jump to 20 mm/s, and then gain 400 mm/s². */
async function simulate(title: string, move: (x: StepperAxis) => Promise<unknown>): Promise<void> {
  const backend = new MockBackend();
  const motor = backend.addMotor({ rotor: { maxStartRate: 400, maxAcceleration: 8000 } }); // In steps.
  const times: number[] = [];
  const x = await StepperAxis.open(timePulses({ backend }, times));
  await move(x);
  await x.close();
  console.log(`${title}\n${speedCurve(times, x.stepsPerMm)}`);
  console.log(`  ${motor.pulses} pulses sent, ${motor.lostSteps} steps lost.`);
  console.log(
    `  The code believes X = ${x.position}mm. The carriage is at ${motor.position / x.stepsPerMm}mm.\n`,
  );
}

/** Each step gets its own speed: v² = 2as, where s is the distance to the nearer end of the move. */
function rampByHand(x: StepperAxis): Promise<unknown> {
  const steps = Math.round(DISTANCE * x.stepsPerMm);
  const moves = [];
  for (let step = 0.5; step < steps; step++) {
    const s = Math.min(step, steps - step) / x.stepsPerMm;
    moves.push(x.step(1, { speed: Math.min(SPEED, Math.sqrt(2 * ACCELERATION * s)) }));
  }
  return Promise.all(moves); // Queued moves follow each other with no gap.
}

await simulate('A simulated motor, with no ramp', (x) => x.moveTo(DISTANCE, { speed: SPEED }));
await simulate('The same motor, with a ramp made by hand', rampByHand);

// Your own motor gets the library's ramp, and stays within 4 turns and 4,000 steps a second.
const x = watch(await StepperAxis.open(options), { max: DISTANCE });
const speed = options.speed ?? Math.min(SPEED, Math.min(4 * x.stepsPerTurn, 4000) / x.stepsPerMm);
const acceleration = options.acceleration ?? (ACCELERATION * Math.min(speed, SPEED)) / SPEED;
console.log(`Your motor, with the library's ramp`);
for (const target of [DISTANCE, 0]) {
  const call = `x.moveTo(${target}, { speed: ${speed}, acceleration: ${acceleration} })`;
  note(call);
  await x.moveTo(target, { speed, acceleration });
  console.log(`  ${call} -> X = ${x.position.toFixed(2)}mm`);
}
await x.close();
