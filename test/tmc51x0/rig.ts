// An axis on a simulated chip. The tutorial's machine makes 20 full steps for each mm.
import { StepperAxis } from 'stepdir';
import { TmcSimulator } from 'stepdir/tmc51x0';
import { expect, onTestFinished } from 'vitest';

export const CHIPS = ['TMC5130', 'TMC5160'] as const;
export const BOARD = { runCurrent: 0.8, senseResistor: 0.075 };

/** `machine` is for the simulator, `tmc` for the chip, and the rest for the axis. `wrap` may tamper with the bus. */
export async function rig({
  chip = 'TMC5160',
  machine = {},
  tmc = {},
  uart = false,
  wrap = undefined,
  ...axis
}: any = {}) {
  const sim = new TmcSimulator({ chip, ...machine });
  const bus = uart ? { uart: TmcSimulator.uart([sim]) } : { spi: tamper(sim, wrap) };
  const x = await StepperAxis.open({
    speed: 50,
    acceleration: 500,
    ...axis,
    tmc: { ...BOARD, ...bus, ...tmc },
  });
  const faults: string[] = [];
  x.on('fault', ({ code }) => faults.push(code));
  onTestFinished(async () => {
    await x.stop();
    await x.close();
    expect(sim.misuse).toEqual([]);
  });
  return { x, tmc: x.tmc!, sim, faults, mm: () => sim.position / 20 };
}

/** What a promise rejects with, as `CODE: message`. */
export function failure(work: Promise<unknown> | (() => unknown)): Promise<string> {
  return (typeof work === 'function' ? Promise.resolve().then(work) : work).then(
    () => 'no error',
    (error) => `${error.code}: ${error.message}`,
  );
}

/** Writes to a simulator as another program would. */
export async function poke(sim, ...writes: [address: number, word: number][]) {
  for (const [address, word] of writes) {
    const frame = Buffer.from([0x80 | address, 0, 0, 0, 0]);
    frame.writeUInt32BE(word >>> 0, 1);
    await sim.transfer(frame);
  }
}

/** Every register that holds a setting. */
export function settingsOf(sim) {
  const names =
    'GCONF GLOBAL_SCALER IHOLD_IRUN TPWMTHRS TCOOLTHRS THIGH VDCMIN SW_MODE ENCMODE ENC_DEVIATION COOLCONF PWMCONF';
  return {
    ...Object.fromEntries(names.split(' ').map((name) => [name, sim.peek(name)])),
    chopper: sim.peek('CHOPCONF') >>> 4,
  };
}

/** Puts `wrap` around a simulated device in place, so that the driver still finds its clock. */
export function tamper(device, wrap) {
  return Object.assign(device, wrap?.({ transfer: device.transfer.bind(device) }));
}
