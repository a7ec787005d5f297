export interface RotorLimits {
  /** The highest rate, in steps/s, that the rotor can jump to from rest. */
  maxStartRate: number;
  /** Steps/s². */
  maxAcceleration: number;
}

/** A rotor this many steps behind the field has slipped into the next magnetic notch. */
const SLIP_STEPS = 2;

/** A rotor with inertia. Once it has stalled it stays stalled until the pulses are slow enough to start it. */
export class Rotor {
  private rate = 0;
  private lag = 0;

  constructor(private readonly limits: RotorLimits) {}

  /** Whether it follows a pulse that comes `periodUs` after the last. */
  follows(periodUs: number, reversed: boolean): boolean {
    const { maxStartRate, maxAcceleration } = this.limits;
    // Rounding to whole microseconds can change a period by one, and no rotor feels that.
    const wanted = 1e6 / (periodUs + 1);
    if (wanted <= maxStartRate) this.lag = 0;
    if (this.lag > SLIP_STEPS) return false;
    const before = reversed ? 0 : this.rate;
    this.rate = Math.min(
      1e6 / (periodUs - 1),
      Math.max(maxStartRate, before + (maxAcceleration * periodUs) / 1e6),
    );
    this.lag = this.rate < wanted ? this.lag + 1 - this.rate / wanted : 0;
    return this.lag <= SLIP_STEPS;
  }
}
