// Distances and speeds as people type them: 25, -1.5in, 90deg, 2rev, 200steps, 60rpm.
import { Command, type ParseOptionsResult } from 'commander';
import { refuse, splitNumber } from './flags.js';
import { rounded } from './output.js';

export interface Scale {
  stepsPerMm: number;
  stepsPerTurn: number;
}

const UNITS = {
  mm: { spellings: /^(mm)?$/i, steps: ({ stepsPerMm }: Scale) => stepsPerMm },
  in: { spellings: /^(in|inch|inches|")$/i, steps: ({ stepsPerMm }: Scale) => 25.4 * stepsPerMm },
  deg: { spellings: /^(deg|degrees?|°)$/i, steps: ({ stepsPerTurn }: Scale) => stepsPerTurn / 360 },
  rev: { spellings: /^(revs?|turns?)$/i, steps: ({ stepsPerTurn }: Scale) => stepsPerTurn },
  steps: { spellings: /^steps?$/i, steps: () => 1 },
};

export type Unit = keyof typeof UNITS;

export interface Amount {
  value: number;
  unit: Unit;
}

function unitOf(text: string): Unit | undefined {
  return (Object.keys(UNITS) as Unit[]).find((unit) => UNITS[unit].spellings.test(text));
}

export function parseAmount(text: string): Amount {
  const [value, rest] = splitNumber(text);
  const unit = unitOf(rest);
  if (!unit || Number.isNaN(value))
    refuse('Give a number of mm, or a number and then in, deg, rev or steps.');
  if (unit === 'steps' && !Number.isInteger(value)) refuse('Give a whole number of steps.');
  return { value, unit };
}

/** The result is the amount for one second. */
export function parseSpeed(text: string): Amount {
  const [value, rest] = splitNumber(text);
  const [, length, time] = /^(.*?)(?:\/(s|min))?$/is.exec(rest.replace(/^rpm$/i, 'rev/min'))!;
  const unit = unitOf(length);
  if (!unit || !(value > 0))
    refuse('Give a number of mm/s above 0, or one such as 60rpm, 90deg/s or 400steps/s.');
  return { value: time?.toLowerCase() === 'min' ? value / 60 : value, unit };
}

/** Not rounded. */
export function inSteps({ value, unit }: Amount, scale: Scale): number {
  return value * UNITS[unit].steps(scale);
}

export function inMm(amount: Amount, scale: Scale): number {
  return amount.unit === 'mm' ? amount.value : inSteps(amount, scale) / scale.stepsPerMm;
}

export function formatSteps(steps: number, unit: Unit, scale: Scale): string {
  const value = rounded(steps / UNITS[unit].steps(scale));
  return `${value} ${unit === 'steps' && Math.abs(value) === 1 ? 'step' : unit}`;
}

/** A command whose argument may be `-90deg`, which commander would take for a flag. */
export class AmountCommand extends Command {
  override parseOptions(args: string[]): ParseOptionsResult {
    const isValue = (at: number): boolean =>
      this.options.some(({ long, required }) => required && long === args[at - 1]);
    return super.parseOptions(args.map((arg, at) => (isValue(at) ? arg : arg.replace(/^-(?=[\d.])/, '−'))));
  }
}
