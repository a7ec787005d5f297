import type { DriverTiming, Wiring } from '../drivers.js';
import { Rotor, type RotorLimits } from './rotor.js';

/** A minimum time of the driver that the pins did not keep. */
export interface Violation {
  rule: 'pulse high' | 'pulse low' | 'DIR setup' | 'DIR hold' | 'ENABLE wait' | 'step while disabled';
  timeUs: number;
  neededUs: number;
  gotUs: number;
}

/** A simulated driver and motor. It sees nothing but the pins. */
export interface MockMotor {
  /** Where the shaft is, in steps. */
  readonly position: number;
  /** Pulses received while enabled, in either direction. */
  readonly pulses: number;
  /** Pulses that the shaft did not follow: it had stalled, or was against a hard end. */
  readonly lostSteps: number;
  readonly enabled: boolean;
  /** The first 100 broken timing rules. */
  readonly violations: readonly Violation[];
}

export interface Physics {
  position?: number;
  rotor?: RotorLimits;
  ends?: { min?: number; max?: number };
}

export class Motor implements MockMotor {
  position: number;
  pulses = 0;
  lostSteps = 0;
  enabled: boolean;
  readonly violations: Violation[] = [];
  /** Every pin that it listens to. */
  readonly mask: number;

  private readonly timing: DriverTiming;
  private readonly stepBit: number;
  private readonly dirBit: number;
  private readonly enableBit: number;
  private readonly inverted: number;
  private readonly rotor?: Rotor;
  private readonly min: number;
  private readonly max: number;
  private heading = 1;
  private roseUs = -Infinity;
  private fellUs = -Infinity;
  private turnedUs = -Infinity;
  private enabledUs = -Infinity;

  constructor(
    readonly wiring: Wiring,
    physics: Physics = {},
  ) {
    const { pins, invert, timing } = wiring;
    this.timing = timing;
    this.stepBit = 1 << pins.step;
    this.dirBit = 1 << pins.dir;
    this.enableBit = pins.enable === undefined ? 0 : 1 << pins.enable;
    this.mask = this.stepBit | this.dirBit | this.enableBit;
    this.inverted =
      (invert.step ? this.stepBit : 0) |
      (invert.dir ? this.dirBit : 0) |
      (invert.enable ? this.enableBit : 0);
    this.enabled = pins.enable === undefined;
    this.position = physics.position ?? 0;
    this.rotor = physics.rotor && new Rotor(physics.rotor);
    this.min = physics.ends?.min ?? -Infinity;
    this.max = physics.ends?.max ?? Infinity;
  }

  /** The pins in `changed` have just gone to the state in `levels`. */
  see(timeUs: number, levels: number, changed: number): void {
    const seen = levels ^ this.inverted;
    if (changed & this.enableBit) {
      this.enabled = (seen & this.enableBit) === 0;
      this.enabledUs = timeUs;
    }
    if (changed & this.dirBit) {
      this.require('DIR hold', timeUs, this.roseUs, this.timing.dirHoldUs);
      this.turnedUs = timeUs;
    }
    if (!(changed & this.stepBit)) return;
    if (seen & this.stepBit) return this.step(timeUs, seen & this.dirBit ? 1 : -1);
    this.require('pulse high', timeUs, this.roseUs, this.timing.pulseUs);
    this.fellUs = timeUs;
  }

  private step(timeUs: number, heading: number): void {
    if (!this.enabled) return this.require('step while disabled', timeUs, timeUs, Infinity);
    this.require('pulse low', timeUs, this.fellUs, this.timing.pulseUs);
    this.require('DIR setup', timeUs, this.turnedUs, this.timing.dirSetupUs);
    this.require('ENABLE wait', timeUs, this.enabledUs, this.timing.enableMs * 1000);
    const next = this.position + heading;
    const follows = this.rotor?.follows(timeUs - this.roseUs, heading !== this.heading) ?? true;
    if (follows && next >= this.min && next <= this.max) this.position = next;
    else this.lostSteps++;
    this.pulses++;
    this.heading = heading;
    this.roseUs = timeUs;
  }

  private require(rule: Violation['rule'], timeUs: number, sinceUs: number, neededUs: number): void {
    const gotUs = timeUs - sinceUs;
    if (gotUs < neededUs && this.violations.length < 100)
      this.violations.push({ rule, timeUs, neededUs, gotUs });
  }
}
