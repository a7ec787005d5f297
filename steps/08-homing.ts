// Lesson 8: a count of steps starts wherever the carriage happens to be. A switch gives it a fixed origin.
import { StepperAxis, StepperError } from 'stepdir';
import { startLesson } from './support/lesson.js';

const { options, watch, note } = await startLesson('Lesson 8: homing and limits', {
  positionMayBeLost: true,
  // Looking for a switch that is not there would run a real carriage into the frame.
  simulateIf: ({ endstop }) => (endstop ? undefined : 'the config has no endstop (see steps/08-homing.md)'),
  adapt: (given) => ({ limits: { min: 0, max: 200 }, ...(given.endstop ? given : { endstop: { pin: 17 } }) }),
});
const { min, max } = options.limits!;
const [home, away] = [options.endstop!].flat()[0].at === 'max' ? [max, -1] : [min, 1];
const parked = home + away * Math.min(20, (max - min) / 2);
const rail = { min: Math.min(home, parked), max: Math.max(home, parked) };

let x = watch(await StepperAxis.open({ ...options, limits: undefined }), rail);
function say(text: string): void {
  note(text);
  console.log(`${x.positionKnown ? `X = ${x.position.toFixed(2).padStart(6)}mm` : 'X = unknown '}  ${text}`);
}

say('By hand: creep towards the switch.');
try {
  await x.moveBy(-away * 1.25 * (max - min), { speed: Math.min(5, x.speed / 2) });
  throw new StepperError('HOMING_FAILED', 'The switch never tripped. Check its pin and wires, and DIR.');
} catch (error) {
  if (!(error instanceof StepperError) || error.code !== 'LIMIT_SWITCH') throw error;
}
say(`The switch has stopped the motor. Call this place ${home}.`);
x.setPosition(home);
await x.moveTo(parked);
say('That is measured from the switch. Now start afresh, as after a power cut.');
await x.close();

x = watch(await StepperAxis.open(options), rail);
say('The carriage has not moved. Call x.home().');
await x.home(); // A fast approach, a back-off, a slow approach and a pull-off.
say(`Homed, and pulled off the switch. The limits are ${min} to ${max}mm.`);
await x.moveTo(parked);
say(`The same place as before. Try x.moveTo(${max + 50}).`);
await x.moveTo(max + 50).catch((error: StepperError) => say(`Refused, with the code ${error.code}.`));
await x.close();
