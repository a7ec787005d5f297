// A CoreXY pen plotter. The drawing lifts its pen with Z, which this machine lacks, so a handler does it.
import { createReadStream } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Machine, type AxisOptions } from 'stepdir';

const belt = {
  driver: 'a4988',
  microsteps: 16,
  mmPerRev: { beltPitch: 2, teeth: 20 },
  speed: 150,
  acceleration: 1500,
} satisfies AxisOptions;

await using plotter = await Machine.open({
  kinematics: 'corexy',
  axes: {
    x: { ...belt, pins: { step: 4, dir: 3, enable: 2 }, limits: { min: 0, max: 297 }, endstop: { pin: 17 } },
    y: {
      ...belt,
      pins: { step: 23, dir: 24, enable: 2 },
      limits: { min: 0, max: 210 },
      endstop: { pin: 27 },
    },
  },
});

async function pen(down: boolean): Promise<void> {
  console.log(down ? 'pen down' : 'pen up'); // Drive your servo or solenoid here.
  await sleep(150);
}

const HEART = `G0 Z5
G0 X40 Y10
G1 Z-1 F3000
X26 Y24
G2 X40 Y38 I7 J7
X54 Y24 I7 J-7
G1 X40 Y10
G0 Z5`;

const [file] = process.argv.slice(2);
await plotter.home();
const { position } = await plotter.runGcode(file ? createReadStream(file) : HEART, {
  handlers: { Z: ({ value }) => pen(value <= 0), M3: () => pen(true), M5: () => pen(false) },
});
console.log(`Done, at X ${position.x} Y ${position.y}.`);
