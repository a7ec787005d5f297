// Looks at the pulses themselves: when each one began, and the speed that they add up to.
import asciichart from 'asciichart';
import type { AxisOptions } from 'stepdir';

/** Options that also put the time of each pulse on `pin`, in ms, into `times`. By default the pin is STEP. */
export function timePulses(
  options: AxisOptions,
  times: { push(ms: number): unknown },
  pin?: number,
): AxisOptions {
  const wanted = pin ?? options.pins?.step ?? 4;
  const active = options.invert?.step ? 0 : 1;
  const onEdges = (edges: readonly number[]): void => {
    options.onEdges?.(edges);
    for (let at = 0; at < edges.length; at += 3)
      if (edges[at + 1] === wanted && edges[at + 2] === active) times.push(edges[at] / 1000);
  };
  return { ...options, onEdges };
}

/** A chart of speed against time, from the times of one move's pulses. A column is 20 ms, if the move then fits. */
export function speedCurve(timesMs: number[], stepsPerMm: number): string {
  const [first, last] = [timesMs[0], timesMs.at(-1)!];
  const columnMs = Math.max(20, (last - first) / 56);
  const speeds = [0];
  for (let ms = first, step = 1; ms < last; ms += columnMs) {
    while (timesMs[step] < ms) step++;
    speeds.push(Math.round(1e4 / (timesMs[step] - timesMs[step - 1]) / stepsPerMm) / 10);
  }
  const format = (speed: number): string => `${speed.toFixed(0).padStart(5)} mm/s`;
  return asciichart.plot([...speeds, 0, 0], { height: 5, format }).replace(/ +$/gm, '');
}

const row = (...cells: string[]): string => cells.map((cell) => cell.padStart(10)).join('');

export const PERIODS_HEADING = row('delay', 'wanted', 'mean', 'shortest', 'longest', 'steps/s');

/** A row under that heading, from the times of pulses that were meant to be two delays apart. */
export function describePeriods(delayMs: number, timesMs: number[]): string {
  const periods = timesMs.slice(1).map((ms, i) => ms - timesMs[i]);
  if (periods.length === 0) return `${row(String(delayMs))}   no pulses were seen: check the loopback jumper`;
  const mean = (timesMs.at(-1)! - timesMs[0]) / periods.length;
  const figures = [2 * delayMs, mean, Math.min(...periods), Math.max(...periods)];
  return row(String(delayMs), ...figures.map((ms) => ms.toFixed(3)), (1000 / mean).toFixed(1));
}
