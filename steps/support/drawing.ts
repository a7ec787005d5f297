// What lesson 10 needs: a second axis, and a picture of where the two have been.
import { MockBackend, type AxisOptions, type MachineOptions } from 'stepdir';
import { notice, setUpLesson, type Recorder } from './lesson.js';

type Point = Record<'x' | 'y', number>;

export interface Drawing extends Omit<Recorder, 'onEdges'> {
  /** For `Machine.open`: the axes x and y of stepdir.toml, with the backend chosen. */
  options: MachineOptions<'x' | 'y'>;
  /** Prints the path since the last call. */
  showPath: () => void;
}

const Y_PINS = { step: 23, dir: 24 };
/** A character is about twice as tall as it is wide, and Braille gives it two by four dots. */
const DOTS = 44;
const BITS = [0x40, 0x04, 0x02, 0x01, 0x80, 0x20, 0x10, 0x08];

/** Without a `[axes.y]`, Y is built like X. It is then simulated, unless a backend was asked for by name. */
export async function startDrawing(title: string): Promise<Drawing> {
  const { config, configured, backend: chosen, record } = await setUpLesson(title);
  const x = config.axes.x ?? configured;
  const { driver, stepsPerRev, microsteps, gearRatio, mmPerRev, speed, acceleration, pins } = x;
  const y = config.axes.y === x ? undefined : config.axes.y;
  const twin = {
    driver,
    stepsPerRev,
    microsteps,
    gearRatio,
    mmPerRev,
    speed,
    acceleration,
    pins: { ...Y_PINS, enable: pins ? pins.enable : 2 },
    invert: x.invert,
  };
  let backend = chosen;
  if (!y && backend === 'auto') {
    notice('the config has no [axes.y] (see steps/10-gcode.md), so both motors are simulated.');
    backend = new MockBackend({ realTime: Boolean(process.stdout.isTTY) });
  } else if (!y && typeof backend === 'string')
    notice(`the config has no [axes.y], so Y is on STEP ${Y_PINS.step} and DIR ${Y_PINS.dir}.`);

  const onPath = (axis: AxisOptions): AxisOptions => ({
    ...axis,
    acceleration: axis.acceleration ?? 200,
    backend,
    jerk: undefined,
  });
  const axes = { x: onPath(x), y: onPath(y ?? twin) };
  const { onEdges, watch, note } = record(axes, config.machine?.kinematics);
  const path: Point[] = [];
  return {
    options: { ...config.machine, homingOrder: undefined, axes, onEdges },
    note,
    watch: (moving, rail) => {
      if ('position' in moving) {
        path.push(moving.position as Point);
        moving.on('progress', () => path.push(moving.position as Point));
      }
      return watch(moving, rail);
    },
    showPath: () => console.log(`\n${plot([...path.splice(0, path.length - 1), path[0]])}\n`),
  };
}

/** Joins the points with lines, in a picture whose longer side is `DOTS` dots. */
function plot(path: Point[]): string {
  const least = (axis: keyof Point, sign = 1): number =>
    path.reduce((low, point) => Math.min(low, sign * point[axis]), Infinity);
  const [left, bottom] = [least('x'), least('y')];
  const scale = (DOTS - 1) / (Math.max(-least('x', -1) - left, -least('y', -1) - bottom) || 1);
  const rows: number[][] = [];
  for (const [k, to] of path.entries()) {
    const from = path[k - 1] ?? to;
    const count = Math.ceil(scale * Math.hypot(to.x - from.x, to.y - from.y)) || 1;
    for (let dot = 0; dot <= count; dot++) {
      const x = Math.round(scale * (from.x + ((to.x - from.x) * dot) / count - left));
      const y = Math.round(scale * (from.y + ((to.y - from.y) * dot) / count - bottom));
      (rows[y >> 2] ??= Array<number>(DOTS / 2).fill(0))[x >> 1] |= BITS[4 * (x & 1) + (y & 3)];
    }
  }
  const shown = (bits: number): string => (bits ? String.fromCharCode(0x2800 + bits) : ' ');
  return rows
    .map((row) => `  ${row.map(shown).join('').trimEnd()}`)
    .reverse()
    .join('\n');
}
