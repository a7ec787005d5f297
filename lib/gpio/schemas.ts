// How users describe wiring, to an axis and to the mock alike.
import * as z from 'zod';
import { between, expecting, flag, object, oneOf, positive, whole } from '../check.js';
import { DRIVERS, type DriverName } from './drivers.js';

export const pin = whole(0, 27, "a GPIO's BCM number");

export const pins = object({ step: pin, dir: pin, enable: pin.optional() });

export const invert = object({ step: flag(), dir: flag(), enable: flag() }).partial();

const names = Object.keys(DRIVERS) as DriverName[];
const timings = object({
  pulseUs: between(0.01, 1000, 'µs'),
  dirSetupUs: between(0, 1000, 'µs'),
  dirHoldUs: between(0, 1000, 'µs'),
  enableMs: between(0, 10_000, 'ms'),
  maxRate: positive('steps/s'),
}).partial();

export const driver = z.union(
  [oneOf(...names), timings],
  expecting(`one of '${names.join("', '")}', or timings such as { pulseUs: 5 }`),
);

/** The switch connects the pin to ground, so a normally open one reads low when pressed. */
export const switchWiring = oneOf('normally-open', 'normally-closed').default('normally-open');

export function pressedLevel(wiring: z.output<typeof switchWiring>): 0 | 1 {
  return wiring === 'normally-open' ? 0 : 1;
}
