// Lesson 9: a TMC5160 makes the ramp by itself. The Pi only tells it where to go, and the moves stay the same.
import { StepperAxis, type AxisOptions } from 'stepdir';
import { startLesson } from './support/lesson.js';

const EXAMPLE = { spi: '/dev/spidev0.0', runCurrent: 0.8, senseResistor: 0.075 }; // Amps RMS, and ohms.

const { options, watch, note } = await startLesson("Lesson 9: the chip's own ramp", {
  // The example's current could be too much for a real motor, so that needs figures of its own.
  simulateIf: ({ tmc, pins }) =>
    tmc && !pins ? undefined : 'the config has no tmc in place of pins (see steps/09-tmc.md)',
  adapt: (given) => (given.tmc && !given.pins ? given : { tmc: EXAMPLE }),
});

/** Lesson 7's moves. Nothing here knows what makes the steps. */
async function thereAndBack(x: StepperAxis): Promise<void> {
  const speed = options.speed ?? Math.min(40, (4 * x.stepsPerTurn) / x.stepsPerMm);
  const acceleration = options.acceleration ?? 4 * Math.min(speed, 40);
  for (const target of [25, 0]) {
    const call = `x.moveTo(${target}, { speed: ${speed}, acceleration: ${acceleration} })`;
    if (x.tmc) note(call);
    await x.moveTo(target, { speed, acceleration });
    console.log(`  ${call} -> X = ${x.position.toFixed(2)}mm`);
  }
}

const { mmPerRev, gearRatio, stepsPerRev } = options;
const onPins: AxisOptions = { mmPerRev, gearRatio, stepsPerRev, backend: 'mock' };
console.log('With pins, the Pi times every step (simulated)');
const pulsed = await StepperAxis.open(onPins);
await thereAndBack(pulsed);
await pulsed.close();

const x = watch(await StepperAxis.open(options), { max: 25 });
const chip = x.tmc!;
console.log(`\nWith tmc, the ${chip.chip} does${chip.simulator ? ' (simulated)' : ''}`);
await thereAndBack(x);

console.log('\nWhat it was told for the last move, in its own units');
for (const name of ['AMAX', 'VMAX', 'DMAX', 'XTARGET'] as const)
  console.log(`  ${name} = ${await chip.read(name)}`);

// Unlike a step/dir driver, it can also answer.
const { temperature, problems } = await chip.status();
console.log(`\nIt runs at ${chip.current.run.toFixed(2)} A, and its temperature is ${temperature}.`);
for (const problem of problems) console.log(problem);
await x.close();
