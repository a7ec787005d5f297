// Plans a machine: along queued straight segments, as fast as the look-ahead allows.
import { cross, lookBack } from '../motion/lookahead.js';
import { brake, travel, type Phase, type State } from '../motion/profile.js';
import type { Channel } from './channel.js';
import type { Leg, Planner, Task } from './planner.js';

/** Less than this many mm is no distance. */
const NOTHING = 1e-9;

export class PathPlanner implements Planner {
  /** Each motor's ideal position, in fractions of a step. */
  private position: number[] = [];
  private speed = 0;
  /** The task whose segment has been begun, and how much of it is left. */
  private task?: Task;
  private left = 0;
  private scale: number[] = [];
  /** Where the leg ends if nothing cuts it. */
  private goal: State = { x: 0, v: 0, a: 0 };

  constructor(private readonly channels: readonly Channel[]) {
    this.reset();
  }

  plan(tasks: readonly Task[], index: number, paused: boolean): Leg | 'done' | 'wait' {
    const task = tasks[index];
    const { segment, cancelled } = task;
    if (cancelled && this.speed === 0) {
      this.reset();
      return 'done';
    }
    if (!segment) return 'done';
    if (task !== this.task) [this.task, this.left] = [task, segment.length];
    if (this.left < NOTHING) return 'done';
    if (paused && this.speed === 0) return 'wait';

    const { left, speed } = this;
    const from = { x: 0, v: speed, a: 0 };
    const ramp = task.trip ? { ...segment.ramp, deceleration: task.seek!.braking } : segment.ramp;
    if (!cancelled && !paused) {
      const { phases, exit } = cross(left, speed, tasks[index + 1]?.segment?.entrySpeed ?? 0, ramp);
      return this.leg(segment.to, phases, left, exit);
    }
    // Braking keeps to the path, and goes on into the next segment if this one is too short.
    const { phases, distance } = brake(from, ramp);
    if (distance <= left + NOTHING) return this.leg(segment.to, phases, Math.min(distance, left), 0);
    const exit = Math.sqrt(2 * ramp.deceleration * (distance - left));
    return this.leg(segment.to, travel(from, left, ramp, exit), left, exit);
  }

  private leg(to: number[], phases: Phase[], distance: number, exit: number): Leg {
    const { position, left } = this;
    this.scale = to.map((end, i) => (Math.abs(end - position[i]) < NOTHING ? 0 : (end - position[i]) / left));
    this.goal = { x: distance, v: exit, a: 0 };
    return { phases, origin: position, scale: this.scale, fromRest: this.speed === 0 };
  }

  advance({ x, v }: State = this.goal): void {
    this.left -= x;
    this.speed = this.left < NOTHING ? Math.min(v, this.goal.v) : v;
    this.position =
      this.left < NOTHING ? this.task!.segment!.to : this.position.map((at, i) => at + this.scale[i] * x);
  }

  review(tasks: readonly Task[], index: number, fresh: number): boolean {
    return lookBack(
      (at) => (tasks[at].cancelled ? undefined : tasks[at].segment),
      index,
      fresh,
      tasks.length,
    );
  }

  reset(): void {
    this.position = this.channels.map(({ planned }) => planned.motor);
    this.speed = 0;
    this.task = undefined;
  }
}
