// One motor's share of the stream: step times become edges, with the driver's minimum times kept.
import { WORDS, type Level } from '../gpio/backend.js';
import { Play } from '../motion/backlash.js';
import type { Phase } from '../motion/profile.js';
import { stepTimes } from '../motion/step-times.js';
import type { MotorSpec } from './protocol.js';

/** A hair over a half, so that floating-point noise cannot round one exact half down and the next up. */
const HALF_US = 0.5001;

let scratch = new Float64Array(1024);

export class Channel {
  /** Edges that are not yet in the stream, in order: the time, and a pin's bit, negated to clear it. */
  times = new Float64Array(64);
  changes = new Int32Array(64);
  head = 0;
  tail = 0;

  /** The position after every step made so far, and after those that have reached the pins. */
  planned: Play;
  readonly played: Play;
  /** The direction of the last step that reached the pins. */
  heading = 0;
  lastStepUs = -Infinity;
  lastEdgeUs = -Infinity;

  readonly idleLevel: Level;
  /** The longest of the driver's minimum times. */
  readonly guardUs: number;
  private readonly pulseUs: number;
  private readonly setupUs: number;
  private readonly holdUs: number;
  private readonly stepBit: number;
  private readonly dirBit: number;
  private direction = 1;
  private playedDirection = 1;
  private nextStepUs = 0;

  constructor(readonly spec: MotorSpec) {
    const { pins, invert, timing } = spec;
    this.played = new Play(spec.backlash, spec.slack);
    this.played.motor = this.played.carriage = spec.start ?? 0;
    this.planned = this.played.copy();
    this.idleLevel = invert.step ? 1 : 0;
    this.pulseUs = Math.ceil(timing.pulseUs);
    this.setupUs = Math.max(1, Math.ceil(timing.dirSetupUs));
    this.holdUs = Math.ceil(timing.dirHoldUs);
    this.guardUs = Math.max(this.pulseUs, this.setupUs, this.holdUs);
    this.stepBit = 1 << pins.step;
    this.dirBit = 1 << pins.dir;
  }

  get dirLevel(): Level {
    return this.direction > 0 !== Boolean(this.spec.invert.dir) ? 1 : 0;
  }

  /** Forgets what has not been played, ready for a stream whose time starts at 0. */
  rewind(): void {
    this.head = this.tail = this.nextStepUs = 0;
    this.lastStepUs = this.lastEdgeUs = -Infinity;
    this.planned = this.played.copy();
    this.direction = this.playedDirection;
  }

  /** Sets DIR, at `atUs` or as soon after as the driver allows. Returns the earliest time for the next step. */
  face(direction: number, atUs: number): number {
    if (direction === this.direction) return this.nextStepUs;
    this.direction = direction;
    const timeUs = Math.max(Math.ceil(atUs), this.lastStepUs + this.holdUs, this.lastEdgeUs + 1);
    this.reserve(1);
    this.times[this.tail] = this.lastEdgeUs = timeUs;
    this.changes[this.tail++] = this.dirLevel ? this.dirBit : -this.dirBit;
    const restedUs = this.lastStepUs + Math.ceil(1e6 / (this.spec.maxRate ?? Infinity));
    return (this.nextStepUs = Math.max(this.nextStepUs, timeUs + this.setupUs, restedUs));
  }

  /**
   * Makes the steps of `phase`, which starts at `startUs`, up to the distance `reached`. The motor's
   * ideal position is `origin + scale * distance`, and it steps as that passes each half step.
   */
  follow(phase: Phase, startUs: number, reached: number, origin: number, scale: number): void {
    const { direction, planned } = this;
    const count = Math.floor(direction * (origin + scale * reached - planned.motor) + 0.5);
    if (count <= 0) return;
    if (count > scratch.length) scratch = new Float64Array(2 * count);
    const first = (planned.motor + direction / 2 - origin) / scale - phase.x;
    stepTimes(phase, first, direction / scale, count, scratch);
    this.pulse(scratch, count, startUs);
    planned.advance(direction * count);
  }

  private pulse(seconds: Float64Array, count: number, startUs: number): void {
    this.reserve(2 * count);
    const { times, changes, pulseUs } = this;
    const lead = this.idleLevel ? -this.stepBit : this.stepBit;
    let { tail, nextStepUs } = this;
    for (let k = 0; k < count; k++) {
      // Each time is rounded as an absolute time, so the error stays under 0.5 µs for ever.
      let timeUs = Math.floor(startUs + HALF_US + seconds[k] * 1e6);
      if (timeUs < nextStepUs) timeUs = nextStepUs;
      nextStepUs = timeUs + 2 * pulseUs;
      times[tail] = timeUs;
      changes[tail++] = lead;
      times[tail] = timeUs + pulseUs;
      changes[tail++] = -lead;
    }
    this.tail = tail;
    this.nextStepUs = nextStepUs;
    this.lastStepUs = times[tail - 2];
    this.lastEdgeUs = times[tail - 1];
  }

  private reserve(edges: number): void {
    if (this.tail + edges <= this.times.length) return;
    const { times, changes, head, tail } = this;
    const needed = tail - head + edges;
    if (2 * needed > times.length) {
      this.times = new Float64Array(4 * needed);
      this.changes = new Int32Array(4 * needed);
    }
    this.times.set(times.subarray(head, tail));
    this.changes.set(changes.subarray(head, tail));
    [this.head, this.tail] = [0, tail - head];
  }

  /** Counts this motor's steps in events that have reached the pins. */
  count(words: Uint32Array, from: number, to: number): void {
    const { stepBit, dirBit, idleLevel } = this;
    let steps = 0;
    for (let at = from; at < to; at += WORDS) {
      if (words[at + idleLevel] & stepBit) steps++;
      else if ((words[at] | words[at + 1]) & dirBit) {
        this.moved(steps);
        steps = 0;
        this.playedDirection = -this.playedDirection;
      }
    }
    this.moved(steps);
  }

  private moved(steps: number): void {
    if (steps === 0) return;
    this.heading = this.playedDirection;
    this.played.advance(this.heading * steps);
  }
}
