// The pio backend on an emulated Pi 5: its own program words, run by rp2040js behind a model of the kernel.
import { openPio } from '../lib/gpio/pio/index.js';
import { StepperAxis, type AxisOptions } from '../lib/index.js';
import { FakeKernel } from '../test/gpio/pio/fake-kernel.js';
import type { Edge } from '../test/gpio/pio/header.js';

/** Runs `moves` on an axis, and returns every edge on the header, each pin's first level included. Times are µs, in steps of 5 ns. */
export async function edgesOnPio(
  options: Omit<AxisOptions, 'backend'>,
  moves: (axis: StepperAxis) => Promise<unknown>,
  kernel: 'old' | 'new' = 'old',
): Promise<Edge[]> {
  const board = new FakeKernel({ kernel });
  const backend = await openPio(board);
  const axis = await StepperAxis.open({ ...options, backend });
  try {
    await moves(axis);
  } finally {
    await axis.close();
    backend.close();
  }
  return board.edges();
}
