// A geared turntable that shows each side of an object, always by the shorter way round.
import { StepperAxis } from 'stepdir';

await using table = await StepperAxis.open({
  driver: 'a4988',
  microsteps: 4,
  gearRatio: 90 / 20,
  // With 360 "mm" to a turn, speeds are degrees a second.
  mmPerRev: 360,
  speed: 90,
  acceleration: 180,
  backlash: 0.3,
  idleOffMs: 5000,
});

for (const [side, degrees] of Object.entries({ right: 90, back: 180, left: 270, front: 0 })) {
  await table.rotateTo(degrees, { shortest: true });
  console.log(`${side}: ${table.angle}°`);
}
