// Collects a run's edges, and writes them as a VCD file and as a page.
import * as z from 'zod';
import { axisOptions, type AxisOptions } from '../axis/options.js';
import { check, expecting, object, oneOf } from '../check.js';
import { notice, reasonOf, StepperError } from '../errors.js';
import { MockBackend } from '../gpio/mock/index.js';
import { writablePath, writeParts } from './files.js';
import { htmlOf, type Run } from './html.js';
import { RecordedMotor } from './motor.js';
import { MAX_EDGES, Trace } from './trace.js';
import { vcdParts } from './vcd.js';

export interface RecordingOptions {
  /** Where to write the pins, as a logic analyser would show them. */
  vcd?: string;
  /** Where to write the page. */
  report?: string;
  title: string;
  /** Each axis's options, as they are opened. */
  axes: Record<string, AxisOptions>;
  kinematics?: 'cartesian' | 'corexy';
}

/** A `StepperAxis`, a `Machine` or `RawPins`. */
export interface Recordable {
  readonly backend: string;
  /** In mm. */
  readonly position?: number | Readonly<Record<string, number>>;
  on?(event: 'progress' | 'close', listener: () => void): unknown;
}

const MAX_NOTES = 2000;
const MAX_NOTE_LENGTH = 200;

const fileName = z.string(expecting('a file name')).min(1).optional();
const recordingOptions = object({
  vcd: fileName,
  report: fileName,
  title: z.string(expecting('some text')),
  axes: z
    .record(z.string(), axisOptions, expecting('options for each axis, such as { x: {} }'))
    .refine((axes) => Object.keys(axes).length > 0, 'must have at least one axis'),
  kinematics: oneOf('cartesian', 'corexy').default('cartesian'),
});

/** For each axis, how far a mm of each motor moves it. */
function weightsOf(names: string[], kinematics: string): number[][] {
  const weights = names.map((axis) => names.map((motor) => Number(motor === axis)));
  if (kinematics !== 'corexy') return weights;
  const [a, b] = [names.indexOf('x'), names.indexOf('y')];
  if (a < 0 || b < 0) throw new StepperError('INVALID_OPTION', "kinematics 'corexy' needs the axes x and y.");
  [weights[a][a], weights[a][b], weights[b][a], weights[b][b]] = [0.5, 0.5, 0.5, -0.5];
  return weights;
}

/** Pictures of a run. Make it first, give `onEdges` to the axis, and `watch` the axis once it is open. */
export class Recording {
  /** Undefined when neither file is wanted, so that a run which is not recorded pays nothing. */
  readonly onEdges?: (edges: readonly number[]) => void;

  private readonly vcd?: string;
  private readonly report?: string;
  private readonly title: string;
  private readonly trace = new Trace();
  private readonly motors: RecordedMotor[];
  private readonly weights: number[][];
  /** Where each axis started, by the newest origin that it was given. */
  private readonly starts: (number | undefined)[];
  private readonly notes: Run['notes'] = [];
  private backend?: string;
  private unsaved = true;

  constructor(options: RecordingOptions) {
    const { vcd, report, title, axes, kinematics } = check(recordingOptions, options, 'Recording');
    [this.vcd, this.report] = [vcd, report].map((name) => name && writablePath(name));
    if (vcd && this.vcd === this.report)
      throw new StepperError('INVALID_OPTION', `vcd and report are both ${vcd}. Give each its own file.`);
    this.title = title;
    const names = Object.keys(axes);
    this.motors = names.map((name) => {
      const prefix = names.length > 1 ? `${name.toUpperCase().replace(/\W/g, '_')}_` : '';
      return new RecordedMotor(name, prefix, axes[name], this.trace);
    });
    this.weights = weightsOf(names, kinematics);
    this.starts = names.map(() => undefined);
    if (!(vcd ?? report)) return;
    this.onEdges = (edges) => {
      this.unsaved = true;
      this.trace.add(edges);
    };
  }

  /** Follows an open axis or machine, and saves when the script ends. `name` says which of `axes` a lone axis is. */
  watch(source: Recordable, name = this.motors[0].name): void {
    check(oneOf(...this.motors.map((motor) => motor.name)), name, 'The name', 'INVALID_ARGUMENT');
    if (!this.onEdges) return;
    this.backend = source.backend;
    const read = (moved: boolean): void => {
      const { position = {} } = source;
      this.follow(typeof position === 'number' ? { [name]: position } : position, moved);
    };
    read(false);
    source.on?.('progress', () => read(true));
    source.on?.('close', () => read(false));
    // This goes behind the axis's own listener, so that braking never waits for a file.
    process.off('exit', this.saveAtExit).on('exit', this.saveAtExit);
  }

  /** A caption, shown in the replay from this moment on. */
  note(text: string): void {
    if (!this.onEdges || this.trace.full || this.notes.length >= MAX_NOTES) return;
    this.notes.push([this.trace.endUs, String(text).slice(0, MAX_NOTE_LENGTH)]);
    this.unsaved = true;
  }

  /** Writes the files, with all that has happened so far. */
  save(): void {
    const { title, backend, trace, motors, weights, notes, source } = this;
    this.unsaved = false;
    if (trace.full) notice(`the recording holds only the first ${MAX_EDGES.toLocaleString('en')} edges.`);
    if (this.vcd) writeParts(this.vcd, vcdParts(trace, motors, `Times are ${source}.`));
    if (!this.report) return;
    const starts = this.starts.map((mm) => mm ?? 0);
    writeParts(this.report, [htmlOf({ title, backend, source, trace, motors, weights, starts, notes })]);
  }

  private readonly saveAtExit = (): void => {
    try {
      if (this.unsaved) this.save();
    } catch (error) {
      notice(reasonOf(error));
      process.exitCode ||= 1;
    }
  };

  private get source(): Run['source'] {
    if (this.backend === 'mock') return 'simulated';
    if (this.motors.every(({ pins }) => !pins)) return 'sampled';
    return this.motors.every(({ pins }) => pins?.loopback?.times.length) ? 'measured' : 'scheduled';
  }

  /** Edges come before the position that they lead to. So where the two disagree, the origin has moved. */
  private follow(positions: Readonly<Record<string, number>>, moved: boolean): void {
    const { motors, starts } = this;
    if (this.trace.full) return;
    for (const [i, motor] of motors.entries()) {
      const mm = positions[motor.name] as number | undefined;
      if (mm === undefined) continue;
      const { stepsPerMm, settings } = motor.mechanics;
      if (!motor.pins && (moved || starts[i] === undefined)) {
        const { backend } = settings;
        const clockUs = backend instanceof MockBackend ? backend.nowUs : performance.now() * 1000;
        motor.sample(clockUs, Math.round((mm - (starts[i] ?? mm)) * stepsPerMm));
        this.unsaved = true;
      }
      const gone = motors.reduce((sum, other, j) => sum + this.weights[i][j] * other.mm, 0);
      const shift = mm - gone - (starts[i] ??= mm - gone);
      if (Math.abs(shift) * stepsPerMm < motor.backlashSteps + 0.75) continue;
      starts[i] = mm - gone;
      this.note(`The origin of ${motor.name.toUpperCase()} is set here, by homing or setPosition()`);
    }
  }
}
