import { once } from 'node:events';
import { join } from 'node:path';
import { TmcSimulator } from 'stepdir/tmc51x0';
import { expect, it } from 'vitest';
import { errorOf, rig } from '../gcode/rig.js';
import { scratch } from '../support/virtual-pi.js';

const chip = (spi) => ({ spi, runCurrent: 0.8, senseResistor: 0.075 });

async function withChips(more = {}) {
  const sims = [0, 1].map(() => new TmcSimulator({ stepDir: true }));
  const axes = { x: { tmc: chip(sims[0]), microsteps: 4, mmPerRev: 8, ...more }, y: { tmc: chip(sims[1]) } };
  return { ...(await rig(axes)), sims };
}

it("refuses a chip's own ramp, and names step/dir mode", async () => {
  const axes = { x: { pins: undefined, tmc: chip('/dev/spidev0.0') } };
  expect(await errorOf(rig(axes))).toMatch(/^UNSUPPORTED: axes.x .*step\/dir mode/);
});

it('sets up each chip for its microsteps, steps it over the pins, and switches it off', async () => {
  const { machine, run, shafts, sims } = await withChips();
  // MRES counts halvings of 256 microsteps.
  expect(sims.map((sim) => [(sim.peek('CHOPCONF') >>> 24) & 15, sim.enabled])).toEqual([
    [6, true],
    [8, true],
  ]);
  await machine.moveTo({ x: 1, y: 2 });
  await run('G2 X11 I5');
  expect(shafts()).toEqual([1100, 200]);
  await machine.close();
  expect(sims.map(({ enabled, misuse }) => [enabled, misuse])).toEqual([
    [false, []],
    [false, []],
  ]);
});

it('simulates a chip that is given by its path, on the mock', async () => {
  const { machine, shafts } = await rig({ x: { tmc: chip('/dev/spidev0.0') }, y: {} });
  await machine.moveTo({ x: 1 });
  expect(shafts()).toEqual([100, 0]);
});

it.each(['moveTo', 'runGcode'])('loses the position if a chip resets during %s', async (call) => {
  const { machine, run, sims, shafts } = await withChips();
  const outcome = errorOf(call === 'moveTo' ? machine.moveTo({ x: 50 }) : run('G0 X50'));
  await once(machine, 'progress');
  sims[1].powerCycle();
  expect(await outcome).toMatch(/^CHIP_RESET/);
  expect([machine.positionKnown, machine.moving]).toEqual([false, false]);
  const [x] = shafts();
  await machine.moveBy({ x: 1 });
  expect([shafts()[0], sims[1].enabled]).toEqual([x + 100, true]);
});

it('keeps a saved position when a chip cannot be opened, and not when one has reset', async () => {
  const positionFile = join(scratch(), 'x.json');
  const wrong = { x: { positionFile }, y: { tmc: chip(new TmcSimulator()) } };
  expect(await errorOf(rig(wrong))).toMatch(/SD_MODE/);
  const { machine, sims } = await withChips({ positionFile, microsteps: 1, mmPerRev: 2 });
  expect(machine.positionKnown).toBe(true);
  sims[0].powerCycle();
  await machine.close();
  expect((await rig({ x: { positionFile } })).machine.positionKnown).toBe(false);
});
