// The seam between an axis and whatever moves it. Everything here is in steps, counted from
// where the carriage stood when the drive was opened.
import type { StepperError } from './errors.js';

export type Direction = 1 | -1;

/** The limits of one move, in steps/s, steps/s² and steps/s³. `Infinity` means "at once". */
export interface Ramp {
  speed: number;
  acceleration: number;
  deceleration: number;
  jerk: number;
}

export interface Arrival {
  /** False when a stop ended the move first. */
  reached: boolean;
  steps: number;
}

/** A bounded move that ends early when the switch at one end changes. */
export interface Seek {
  /** Which end's switch to watch: -1 at the minimum, 1 at the maximum. */
  end: Direction;
  /** `pressed` moves towards that end, `released` away from it. */
  until: 'pressed' | 'released';
  /** The most steps to travel. */
  distance: number;
  ramp: Ramp;
  /** The deceleration once the switch has changed. */
  braking: number;
}

/** The switch changed at step `at`, or up to `doubt` steps before it. */
export interface Trip {
  at: number;
  doubt: number;
}

/** What a drive tells its axis. */
export interface DriveListener {
  /** `steps` has changed. */
  progress(): void;
  /** Motion has ended abnormally. Pending moves reject with the same error, in a later microtask. */
  fault(error: StepperError, positionLost: boolean): void;
  /** At rest again after motion that the axis did not ask for. `axisSteps`, if given, is where the axis now is. */
  displaced(axisSteps?: number): void;
  /** At rest, the microsteps have changed, and `steps` has been converted to them. */
  rescaled(microsteps: number): void;
  /** The axis's own step, whether that is known, and whether it has commands in hand. */
  where(): { steps: number; known: boolean; busy: boolean };
}

export interface Drive {
  /** What `axis.backend` shows. */
  readonly backend: string;
  /** True when no real motor is behind it. */
  readonly simulated: boolean;
  /** The live position. */
  readonly steps: number;
  /** The live speed in steps/s, negative backwards. */
  readonly velocity: number;
  /** Steps of backlash to take up before the carriage moves forwards; undefined until the first step. */
  readonly slack: number | undefined;
  /** The longest time from a switch changing to the start of braking. */
  readonly reactionSeconds: number;
  /** The fastest approach, in steps/s, at which `seek` finds the exact step. */
  readonly latchRate: number;

  /** Throws if this ramp is too fast or not supported. */
  checkRamp(ramp: Ramp): void;
  /** Throws if this step is out of the drive's range. */
  checkTarget?(target: number): void;
  /** Throws while it is halted. */
  checkReady(): void;
  /** Queues a move. It settles, in order, once its last step has been made. */
  move(target: number, ramp: Ramp): Promise<Arrival>;
  /** Bends the oldest pending move and returns the same promise as `move` did. At rest it is `move`. */
  retarget(target: number, ramp: Ramp): Promise<Arrival>;
  /** As `retarget`, but the moves behind it are dropped, and `limit` may be infinite. Speed 0 brakes. */
  run(limit: number, ramp: Ramp): Promise<Arrival>;
  /** Only called at rest. Resolves at rest, with nothing if the switch never changed or `stop` came first. */
  seek(seek: Seek): Promise<Trip | undefined>;
  /** Only called at rest, on a drive that finds its own end. Gives its step there, or throws the signal's reason. */
  home?(signal: AbortSignal): Promise<{ end: Direction; at: number }>;
  /** Drops the move `from` and all behind it (by default all), braking if need be. Resolves at rest; never rejects. */
  stop(from?: Promise<Arrival>): Promise<void>;
  /** Ends motion with no ramp and faults with `HALTED`. `checkReady` then throws until `reset`. */
  halt(): Promise<void>;
  reset(): void;
  /** Only called at rest. A move switches the driver on by itself. */
  setEnabled(on: boolean): Promise<void>;
  /** Only called at rest. */
  close(): Promise<void>;
  /** The process is exiting and no promise will settle: bring the motor to rest before returning. */
  abandon(): void;
}
