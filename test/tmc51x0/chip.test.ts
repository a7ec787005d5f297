// `axis.tmc`, and a chip by itself.
import fc from 'fast-check';
import { Tmc51x0, TmcSimulator } from 'stepdir/tmc51x0';
import { describe, expect, it } from 'vitest';
import { BOARD, CHIPS, failure, poke, rig, settingsOf } from './rig.js';

describe('settings', () => {
  // Each word was worked out from the data sheets' bit tables, at 12 MHz, 16 microsteps and 20 full steps a mm.
  it.each([
    [{ stealthChop: { below: 10 } }, { GCONF: 0xc, TPWMTHRS: 234, PWMCONF: 0xc40d001e }],
    [{ stealthChop: { standstill: 'freewheel' }, holdCurrent: 0 }, { PWMCONF: 0xc41d001e }],
    [
      { motor: { ratedCurrent: 1, resistance: 5, holdingTorque: 0.4, supplyVolts: 24 } },
      { PWMCONF: 0xc40d123e },
    ],
    [
      { chopper: { mode: 'classic', fastDecay: 11, sineOffset: 2, blankClocks: 24 } },
      { CHOPCONF: 0x1440cab0 },
    ],
    [{ highSpeed: { above: 100, fullSteps: true } }, { THIGH: 23, CHOPCONF: 0x144d00c0 }],
    [
      { stallGuard: { threshold: -10, filter: true, stopAbove: 20 } },
      { COOLCONF: 0x1760000, TCOOLTHRS: 117, SW_MODE: 0x400 },
    ],
    [
      { coolStep: { above: 10, lower: 64, upper: 256, stepUp: 2, readingsPerStepDown: 8, floor: 0.25 } },
      { COOLCONF: 0xa522 },
    ],
    [{ dcStep: { above: 10 } }, { VDCMIN: 4474, DCCTRL: 0x30025, CHOPCONF: 0x144d00c0 }],
    [
      {
        switches: { min: { wiring: 'normally-closed' }, max: { latch: 'both', stop: false }, softStop: true },
      },
      { SW_MODE: 0x9a9 },
    ],
    [
      { encoder: { countsPerRev: 800, maxDeviation: 0.5, index: {} } },
      { ENC_CONST: 0x40000, ENC_DEVIATION: 160, ENCMODE: 0x25c },
    ],
    [{ diag: { diag0: ['step'], diag1: ['direction'], pushPull: true } }, { GCONF: 0x3188 }],
    [
      { shortProtection: { toSupplyMv: 830, toGroundMv: 1250, filterUs: 2, delayNs: 1500 } },
      { SHORT_CONF: 0x60c08 },
    ],
    [
      { gateDrive: { deadTimeNs: 200, gateChargeNc: 45, shutdownCelsius: 143, senseFilterNs: 200 } },
      { DRV_CONF: 0x190010 },
    ],
    [
      { ramp: { zeroWaitMs: 100 }, powerDownMs: 1000 },
      { TZEROWAIT: 2344, TPOWERDOWN: 46 },
    ],
  ])('%j is written, and undone again', async (changes: any, words) => {
    const { tmc, sim } = await rig();
    const peek = () => Object.fromEntries(Object.keys(words).map((name: any) => [name, sim.peek(name)]));
    const before = peek();
    await tmc.configure(changes);
    expect(peek()).toEqual(words);
    await tmc.configure(Object.fromEntries(Object.keys(changes).map((key) => [key, undefined])));
    expect(peek()).toEqual(before);
  });

  it.each(CHIPS)('never passes through a higher current, or ends above a rating, on a %s', async (chip) => {
    let watch = () => undefined;
    const wrap = (sim) => ({ transfer: (bytes) => sim.transfer(bytes).finally(watch) });
    const { tmc, sim } = await rig({ chip, wrap, tmc: { senseResistor: 0.13, maxCurrent: 1.3 } });
    const amps = () => {
      const volts =
        chip === 'TMC5160'
          ? (0.325 * (sim.peek('GLOBAL_SCALER') || 256)) / 256
          : sim.peek('CHOPCONF') & 0x20000
            ? 0.18
            : 0.325;
      return (
        (volts * (((sim.peek('IHOLD_IRUN') >> 8) & 31) + 1)) /
        32 /
        (chip === 'TMC5160' ? 0.13 : 0.15) /
        Math.SQRT2
      );
    };
    const current = fc.oneof(
      fc.constant(1.3),
      fc.integer({ min: 50, max: 1300 }).map((mA) => mA / 1000),
    );
    await fc.assert(
      fc.asyncProperty(current, async (runCurrent) => {
        const seen = [amps()];
        watch = () => void seen.push(amps());
        await tmc.configure({ runCurrent });
        expect(Math.max(...seen)).toBeLessThanOrEqual(Math.min(1.3, Math.max(seen[0], amps())));
        expect(Math.abs(amps() - runCurrent)).toBeLessThan(0.05);
      }),
    );
  });

  it('changes nothing when one of several options is refused', async () => {
    const { tmc, sim } = await rig();
    const before = settingsOf(sim);
    expect(await failure(tmc.configure({ stealthChop: true, runCurrent: 9 }))).toMatch(/^INVALID_OPTION/);
    expect(settingsOf(sim)).toEqual(before);
  });

  it('rests at the run current for 130 ms before the first move in StealthChop', async () => {
    const { x, sim } = await rig({ tmc: { stealthChop: true } });
    const move = x.moveTo(1);
    await sim.sleep(131);
    expect([sim.enabled, sim.position, sim.peek('IHOLD_IRUN') & 31]).toEqual([true, 0, 31]);
    await move;
    expect(sim.peek('IHOLD_IRUN') & 31).toBe(15);
  });

  it('follows all six points of the ramp', async () => {
    const ramp = {
      startSpeed: 2,
      stopSpeed: 4,
      transitionSpeed: 20,
      firstAcceleration: 180,
      finalDeceleration: 80,
    };
    const { x, sim, mm } = await rig({ speed: 40, acceleration: 100, deceleration: 50, tmc: { ramp } });
    const start = sim.nowUs;
    await x.moveTo(61.5);
    // 1.1 mm in 0.1 s, 6 in 0.2, 40 in 1, 12 in 0.4, and 2.4 in 0.2.
    expect([mm(), (sim.nowUs - start) / 1e6]).toEqual([61.5, expect.closeTo(1.9, 1.5)]);
  });

  it('keeps millimetres, limits and speeds when the microsteps change', async () => {
    const encoder = { countsPerRev: 4000 };
    const { x, tmc, sim, mm } = await rig({
      limits: { min: 0, max: 60 },
      machine: { encoder },
      tmc: { encoder: { ...encoder, maxDeviation: 0.2 } },
    });
    await x.moveTo(10);
    for (const microsteps of [256, 2, 32]) {
      await tmc.setMicrosteps(microsteps);
      expect([x.position, x.steps, mm()]).toEqual([10, 200 * microsteps, 10]);
      const start = sim.nowUs;
      await x.moveTo(60);
      expect([mm(), (sim.nowUs - start) / 1e6]).toEqual([60, expect.closeTo(1.1, 1.5)]);
      expect(await failure(x.moveTo(61))).toMatch(/^OUT_OF_LIMITS/);
      await x.moveTo(10);
    }
  });
});

describe.each(CHIPS)('%s', (chip) => {
  it('reads and writes registers and fields by name', async () => {
    const { tmc, sim } = await rig({ chip });
    expect(tmc.chip).toBe(chip);
    await tmc.write('COOLCONF', { sgt: -10 });
    await tmc.write('COOLCONF', { semin: 2 });
    await tmc.configure({ runCurrent: 0.5 });
    expect([sim.peek('COOLCONF'), await tmc.read('COOLCONF')]).toEqual([0x760002, 0x760002]);
    expect(await tmc.readFields('IOIN')).toMatchObject({
      version: chip === 'TMC5160' ? 0x30 : 0x11,
      sd_mode: 0,
    });
    const dump = await tmc.dump();
    expect(dump.find(({ name }) => name === 'COOLCONF')).toMatchObject({
      address: 0x6d,
      remembered: true,
      fields: { sgt: -10 },
    });
    expect(dump.some(({ name }) => name === 'DRV_CONF')).toBe(chip === 'TMC5160');
  });

  it.each([
    ['XACTAL', 1, /did you mean 'XACTUAL'/],
    ['OTP_PROG', 1, /is not known/],
    ['VACTUAL', 1, /only be read/],
    ['AMAX', 65_536, /from 0 to 65535/],
    ['D1', 0, /at least 1/],
    ['COOLCONF', { sgt: 64 }, /from -64 to 63/],
    ['COOLCONF', { stg: 1 }, /did you mean 'sgt'/],
    ['COOLCONF', 0x80000000, /bits that COOLCONF does not have/],
    ['CHOPCONF', { [chip === 'TMC5160' ? 'vsense' : 'tpfd']: 1 }, /^UNSUPPORTED: Only the/],
    [chip === 'TMC5160' ? 'ENCM_CTRL' : 'GLOBAL_SCALER', 0, /^UNSUPPORTED: Only the/],
    ['CHOPCONF', { mres: 0 }, /setMicrosteps/],
    ['GCONF', { test_mode: 1 }, /factory/],
    [...(chip === 'TMC5160' ? ['GLOBAL_SCALER', 0] : ['IHOLD_IRUN', { irun: 31 }]), /maxCurrent allows 1 A/],
  ])('refuses to write %s = %j', async (name: any, value: any, message) => {
    const { tmc, sim } = await rig({ chip, tmc: { maxCurrent: 1 } });
    const before = settingsOf(sim);
    expect(await failure(tmc.write(name, value))).toMatch(message as RegExp);
    expect(settingsOf(sim)).toEqual(before);
  });

  it('keeps the axis right through motion by registers, velocity mode and hold', async () => {
    const { x, tmc, sim, mm } = await rig({ chip });
    await x.moveTo(1);
    await tmc.write('XTARGET', 3200);
    expect(await failure(x.moveTo(0))).toMatch(/^BUSY/);
    await sim.sleep(1000);
    expect([mm(), x.position]).toEqual([10, 10]);
    await tmc.setVelocity(-40, { acceleration: 100 });
    await sim.sleep(200);
    await tmc.hold();
    await sim.sleep(1000);
    expect([sim.peek('RAMPMODE'), sim.speed]).toEqual([3, expect.closeTo(-400, -1.3)]);
    await x.stop();
    await x.moveBy(0);
    expect([sim.speed, x.position]).toEqual([0, mm()]);
  });

  it('by itself moves, stops along the ramp or fast, and switches off on close', async () => {
    const sim = new TmcSimulator({ chip });
    const tmc = await Tmc51x0.open({ ...BOARD, spi: sim, microsteps: 16, speed: 50, acceleration: 100 });
    expect([await tmc.moveTo(-3), sim.position]).toEqual([{ reached: true, position: -3 }, -60]);
    const distances = [];
    for (const fast of [false, true]) {
      const move = tmc.moveTo(1000);
      await sim.sleep(1000);
      const from = sim.position;
      await tmc.stop({ fast });
      distances.push((sim.position - from) / 20);
      expect(await move).toEqual({ reached: false, position: sim.position / 20 });
    }
    expect(distances).toEqual([expect.closeTo(12.5, 1), expect.closeTo(0.093, 1)]);
    await tmc.setVelocity(10);
    await sim.sleep(100);
    await tmc.close();
    expect([sim.speed, sim.enabled, sim.misuse]).toEqual([0, false, []]);
    expect(await failure(tmc.status())).toMatch(/^CLOSED/);
  });

  it("latches, compares and reads the encoder in the axis's millimetres", async () => {
    const encoder = { countsPerRev: 2000 };
    const machine = { position: 50, encoder, switches: { max: { position: 110, wiring: 'normally-open' } } };
    const { x, tmc, sim } = await rig({
      chip,
      machine,
      tmc: { encoder: { ...encoder, index: {} }, switches: { max: { stop: false } } },
    });
    x.setPosition(100);
    await tmc.compareAt(104.5);
    expect(await tmc.latched()).toBeUndefined();
    await x.moveTo(104);
    expect([await tmc.latched(), sim.comparePulses]).toEqual([{ position: 103, encoder: 103 }, 0]);
    expect(await tmc.latched()).toBeUndefined();
    await x.moveTo(110);
    expect([(await tmc.latched()).position, sim.comparePulses]).toEqual([107.5, 1]);
    sim.slip(-4);
    expect(await tmc.encoder()).toEqual({ position: 109.8, deviation: -0.2 });
  });

  it('says in words how it is', async () => {
    const { x, tmc, sim } = await rig({
      chip,
      tmc: { clockHz: 12.1e6, senseResistor: 0.15, coolStep: { above: 10 } },
    });
    expect(await tmc.checkSetup()).toEqual([]);
    void x.run(25);
    await sim.sleep(500);
    sim.inject('hot');
    sim.inject('openLoad');
    expect(await tmc.status()).toMatchObject({
      enabled: true,
      speed: expect.closeTo(25, 1),
      current: expect.closeTo(0.4, 1),
      temperature: 'hot',
      openLoad: ['A'],
      problems: [expect.stringContaining('120 °C'), expect.stringContaining('coil A')],
    });
    await x.stop();
    await poke(sim, [0x00, 0x10]);
    expect((await tmc.checkSetup()).join()).toContain('GCONF did not read back');
  });

  it('measures its clock without turning the shaft or the field', async () => {
    const { x, tmc, sim } = await rig({ chip, machine: { clockHz: 13.2e6 } });
    await x.moveTo(1.05);
    await x.disable();
    const phase = sim.peek('MSCNT');
    expect((await tmc.measureClock()) / 13.2e6).toBeCloseTo(1, 3);
    expect([sim.position, sim.peek('MSCNT')]).toEqual([21, phase]);
    await x.moveTo(2);
    expect(sim.position).toBe(40);
  });

  it('asks the chip far less often with DIAG0 on a GPIO, and still ends on time', async () => {
    const results = [];
    for (const gpio of [{}, { diag0: 25 }]) {
      const { x, sim } = await rig({ chip, tmc: { gpio } });
      let looks = 0;
      x.on('progress', () => looks++);
      const start = sim.nowUs;
      await x.moveTo(72);
      results.push(looks, (sim.nowUs - start) / 1e6);
    }
    expect(results[2]).toBeLessThan(results[0] / 8);
    expect(results[3]).toBeCloseTo(1.54, 1.7);
  });

  describe('tuning', () => {
    const tuned = {
      runCurrent: 1,
      stealthChop: { below: 5 },
      coolStep: { above: 5 },
      stallGuard: { threshold: 20, filter: true, stopAbove: 5 },
    };

    it('finds a threshold that homes, within the limits, and puts everything back', async () => {
      const { x, tmc, sim, mm } = await rig({
        chip,
        limits: { min: -10, max: 2 },
        machine: { ends: { min: -220, max: 60 } },
        tmc: tuned,
      });
      const before = settingsOf(sim);
      const result = await tmc.tuneStallGuard({ current: 0.5, minSpeed: 4 });
      // The simulated motor reads 400 + 30 (SGT - 3) from 20 mm/s, and 20 for each mm/s less.
      expect(result).toMatchObject({
        threshold: -7,
        reading: 100,
        speed: 20,
        minSpeed: 16,
        maxSpeed: 24,
        current: expect.closeTo(0.5, 1),
      });
      expect([mm(), sim.lostSteps, x.positionKnown, settingsOf(sim)]).toEqual([0, 0, true, before]);
      await tmc.configure({
        stallGuard: { threshold: result.threshold, current: result.current, speed: result.speed },
      });
      await x.home();
      expect(mm()).toBeCloseTo(-10, 0.8);
    });

    it.each([
      ['no travel', {}, /^INVALID_OPTION: travel is missing/],
      ['too little travel', { travel: 2 }, /^TUNING_FAILED: Tuning needs 4.8 mm/],
      [
        'a range that is too low',
        { travel: 20, maxThreshold: -20 },
        /^TUNING_FAILED: Even a threshold of -20/,
      ],
      ['a range that is too high', { travel: 20, minThreshold: 30 }, /^TUNING_FAILED: .*might be missed/],
    ])('fails on %s with nothing changed', async (_, options, message) => {
      const { tmc, sim, mm } = await rig({ chip, tmc: tuned });
      const before = settingsOf(sim);
      expect(await failure(tmc.tuneStallGuard({ current: 0.5, ...options }))).toMatch(message);
      expect([mm(), settingsOf(sim)]).toEqual([0, before]);
    });

    it.each([
      ['its signal', ({ controller }) => controller.abort(), 'CANCELLED'],
      ['stop', ({ x }) => x.stop(), 'CANCELLED'],
      ['close', ({ x }) => x.close(), 'CANCELLED'],
      ['halt', ({ x }) => x.halt(), 'HALTED'],
      ['a reset', ({ sim }) => sim.powerCycle(), 'CHIP_RESET'],
    ])('puts everything back after %s', async (_, end, code) => {
      const { x, tmc, sim } = await rig({ chip, tmc: tuned });
      const [before, controller] = [settingsOf(sim), new AbortController()];
      const tuning = failure(tmc.tuneStallGuard({ travel: 20, current: 0.5, signal: controller.signal }));
      await sim.sleep(700);
      await end({ x, sim, controller });
      expect(await tuning).toMatch(code);
      expect([sim.speed, settingsOf(sim)]).toEqual([0, before]);
    });
  });

  describe('finding both ends', () => {
    const encoder = { countsPerRev: 4000 };
    const machine = {
      position: 300,
      encoder,
      ends: { min: -40, max: 1040 },
      switches: { min: { position: 0 }, max: { position: 1000 } },
    };
    const switches = { min: {}, max: {} };

    it.each([
      ['switch', 'min', 0, 50, 1],
      ['switch', 12, -12, 38, 12],
      ['stall', 'centre', -27, 27, 25],
      ['encoder', 'max', -54, 0, 51],
    ])('by %s, with zero at %s', async (by: any, zero: any, min, max, parked) => {
      const { x, tmc, mm } = await rig({
        chip,
        machine,
        tmc: { encoder, switches: by === 'switch' && switches },
      });
      const close = (value) => expect.closeTo(value, by === 'stall' ? 0.6 : 6);
      expect(await tmc.findEnds({ by, zero })).toEqual({
        min: close(min),
        max: close(max),
        length: close(max - min),
      });
      expect([mm(), x.positionKnown]).toEqual([close(parked), true]);
      await x.moveTo((min + max) / 2);
      expect(mm()).toEqual(close(25));
    });

    it('is bounded, and then the position is lost', async () => {
      const { x, tmc, mm } = await rig({ chip, machine: { encoder }, tmc: { encoder } });
      expect(await failure(tmc.findEnds({ by: 'switch' }))).toMatch(/^UNSUPPORTED: .*tmc.switches.min/);
      expect(await failure(tmc.findEnds({ by: 'encoder', maxTravel: 30 }))).toMatch(
        /^HOMING_FAILED: No min end/,
      );
      expect([mm(), x.positionKnown]).toEqual([-30, false]);
      expect(await failure(tmc.findEnds({ by: 'stall', timeoutMs: 100 }))).toMatch(/after 100 ms/);
    });
  });
});

it('makes an encoder deviation a fault, from which the encoder can give the position back', async () => {
  const encoder = { countsPerRev: 4000 };
  const { x, tmc, sim, mm } = await rig({
    machine: { encoder },
    tmc: { encoder: { ...encoder, maxDeviation: 0.3 } },
  });
  const move = failure(x.moveTo(100));
  await sim.sleep(500);
  sim.slip(-8);
  expect(await move).toMatch(/^ENCODER_DEVIATION/);
  expect([sim.speed, x.positionKnown]).toEqual([0, false]);
  x.setPosition((await tmc.encoder()).position);
  await x.moveTo(50);
  expect(mm()).toBeCloseTo(50, 1);
});

it('has a simulator that reports misuse, and clears flags as each chip does', async () => {
  const sim = new TmcSimulator();
  await poke(sim, [0x0b, 5], [0x26, 100], [0x28, 100], [0x27, 1000], [0x22, 0], [0x2d, 10]);
  await sim.sleep(1);
  expect(sim.misuse).toEqual([
    'GLOBAL_SCALER is from 1 to 31',
    'register 0x22 cannot be written on this chip',
    'D1 is 0 in positioning mode',
  ]);
  const flags = [];
  for (const chip of CHIPS) {
    const [read, written] = [new TmcSimulator({ chip }), new TmcSimulator({ chip })];
    await read.transfer(Uint8Array.of(1, 0, 0, 0, 0));
    await poke(written, [1, 7]);
    flags.push([read.peek('GSTAT') & 1, written.peek('GSTAT') & 1]);
  }
  expect(flags).toEqual([
    [0, 1],
    [1, 0],
  ]);
});

it('has a simulator whose ramp meets any target without passing it', async () => {
  const slope = fc.integer({ min: 20, max: 65_535 });
  const ramps = fc.tuple(
    slope,
    slope,
    slope,
    slope,
    fc.nat(50_000),
    fc.integer({ min: 2000, max: 2e6 }),
    fc.integer({ min: 10, max: 2000 }),
  );
  await fc.assert(
    fc.asyncProperty(
      ramps,
      fc.integer({ min: 1, max: 20_000 }),
      async ([a1, amax, dmax, d1, v1, vmax, vstop], target) => {
        const sim = new TmcSimulator({ ends: { max: target / 256 } });
        await poke(
          sim,
          [0x6c, 0x100c3],
          [0x24, a1],
          [0x26, amax],
          [0x28, dmax],
          [0x2a, d1],
          [0x25, v1],
          [0x27, vmax],
          [0x2b, vstop],
          [0x2d, target],
        );
        sim.freeze(60_000);
        expect([sim.position * 256, sim.lostSteps, sim.speed, sim.peek('RAMP_STAT') & 0x1000]).toEqual([
          target,
          0,
          0,
          0,
        ]);
      },
    ),
    { numRuns: 200 },
  );
});
