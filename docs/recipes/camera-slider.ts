// A time-lapse: home, then stop for a picture at even spaces along a belt-driven rail.
import { StepperAxis } from 'stepdir';

const FRAMES = 7;
const TRAVEL_MM = 600;

await using rail = await StepperAxis.open({
  driver: 'tmc2209',
  microsteps: 8,
  mmPerRev: { beltPitch: 2, teeth: 20 },
  speed: 60,
  // The S-curve keeps the camera from nodding at each stop.
  acceleration: 200,
  jerk: 1000,
  limits: { min: 0, max: TRAVEL_MM },
  endstop: { pin: 6 },
});

await rail.home();
for (let frame = 0; frame < FRAMES; frame++) {
  const { position } = await rail.moveTo((frame * TRAVEL_MM) / (FRAMES - 1));
  // Fire the shutter here.
  console.log(`frame ${frame + 1} at ${position.toFixed(1)} mm`);
}
