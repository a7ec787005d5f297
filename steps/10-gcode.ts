// Lesson 10: moveToX(50) is what G1 X50 means. With a second axis, such lines make a drawing.
import { Machine } from 'stepdir';
import { startDrawing } from './support/drawing.js';

const { options, watch, note, showPath } = await startDrawing('Lesson 10: G-code');
const machine = watch(await Machine.open(options), { max: 20 });

const where = (): string => `X = ${machine.position.x.toFixed(2)}mm, Y = ${machine.position.y.toFixed(2)}mm`;

// A G-code reader in four lines: each word is a letter and a number, and an axis that is not named stays put.
async function g1(line: string): Promise<void> {
  const words = [...line.matchAll(/([A-Z])([-\d.]+)/g)];
  const { X, Y, F } = Object.fromEntries(words.map(([, letter, value]) => [letter, Number(value)]));
  note(line);
  // Both axes start and end together, so the path is straight. F is along it, in mm a minute.
  await machine.moveTo({ x: X, y: Y }, { speed: F / 60 });
  console.log(`${line.padEnd(16)} -> ${where()}`);
}

console.log('By hand, one line at a time:');
await g1('G1 X20 F600');
await g1('G1 X0 Y10 F600');
await g1('G1 Y0 F600');
showPath();

// The library reads whole files, and looks ahead, so that it need not stop between the chords of an arc.
const HEART = `
G21 G90           (millimetres, from the origin)
G1 X10 F600       (to the tip)
G1 X2 Y8
G2 X10 Y16 I4 J4  (clockwise, about a centre 4 right and 4 up)
G2 X18 Y8 I4 J-4
G1 X10 Y0
G0 X0             (back, as fast as the axes go)`;

const { seconds, max } = await machine.checkGcode(HEART);
console.log(`With runGcode: up to X${max.x.toFixed(2)} Y${max.y.toFixed(2)}, in ${seconds.toFixed(1)} s.`);
note('runGcode(HEART)');
await machine.runGcode(HEART);
showPath();

console.log(`Final position: ${where()}`);
await machine.close();
