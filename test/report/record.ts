import { join } from 'node:path';
import { MockBackend, StepperAxis } from 'stepdir';
import { Recording } from 'stepdir/report';
import { scratch } from '../support/virtual-pi.js';

export function files() {
  const folder = scratch();
  return { vcd: join(folder, 'run.vcd'), report: join(folder, 'run.html') };
}

/** Records what `work` does with an axis on a mock. */
export async function record(
  options,
  work,
  { title = 'A run', mock = new MockBackend({ autoSwitches: true }) } = {},
) {
  const paths = files();
  const axis = { ...options, backend: mock };
  const recording = new Recording({ ...paths, title, axes: { x: axis } });
  const x = await StepperAxis.open({ ...axis, onEdges: recording.onEdges });
  recording.watch(x);
  await work(x, recording);
  await x.close();
  recording.save();
  return { ...paths, mock };
}
