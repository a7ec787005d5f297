// Opens a backend on real pins: the one that was asked for, or the best that works.
import { reasonOf } from '../errors.js';
import type { BackendName, GpioBackend } from './backend.js';
import { detectBoard } from './board.js';
import { unavailable } from './native.js';

export type RealBackendName = Exclude<BackendName, 'mock'>;

const OPEN: Record<Exclude<RealBackendName, 'auto'>, () => Promise<GpioBackend>> = {
  pigpio: async () => (await import('./pigpio/index.js')).openPigpio(),
  pio: async () => (await import('./pio/index.js')).openPio(),
  onoff: async () => (await import('./onoff.js')).openOnoff(),
};

/** `notice` says why `auto` had to settle for software timing. */
export async function openBackend(name: RealBackendName): Promise<{ backend: GpioBackend; notice?: string }> {
  const board = detectBoard();
  const open = (wanted: keyof typeof OPEN, before = ''): Promise<GpioBackend> =>
    OPEN[wanted]().catch((cause) => {
      throw unavailable(`${before}${wanted} cannot be used, because ${reasonOf(cause)}.`, cause);
    });
  if (!board) throw unavailable(`${name} needs a Raspberry Pi, and this is not one: use the backend 'mock'.`);
  if (name !== 'auto') return { backend: await open(name) };
  try {
    return { backend: await open(board.rp1 ? 'pio' : 'pigpio') };
  } catch (error) {
    const backend = await open('onoff', `${reasonOf(error)} `);
    return {
      backend,
      notice: `using onoff (software timing, up to ${backend.maxRate} steps/s). ${reasonOf(error)}`,
    };
  }
}
