// A halt is for the whole rig, whether a motor is on the pins or on a chip's own ramp.
import { StepperError } from './errors.js';

type Cause = Pick<StepperError, 'code' | 'message'>;

export const HALTED: Cause = {
  code: 'HALTED',
  message: 'halt() has stopped every motor. Call reset() to move again.',
};

export interface Haltable {
  /** Halting one part halts all that have the same source of motion. */
  readonly source: object;
  /** Ends motion with no ramp. Never rejects. */
  cut(error: StepperError): Promise<unknown>;
}

/** `'board'` is all real hardware and `'mock'` all that names that backend. An object is a rig of its own. */
export type Rig = 'board' | 'mock' | object;

const rigs = new Map<Rig, { parts: Set<Haltable>; halted?: Cause }>();

export function joinRig(rig: Rig, part: Haltable): void {
  if (!rigs.has(rig)) rigs.set(rig, { parts: new Set() });
  rigs.get(rig)!.parts.add(part);
}

export function leaveRig(rig: Rig, part: Haltable): void {
  const parts = rigs.get(rig)?.parts;
  if (parts?.delete(part) && parts.size === 0) rigs.delete(rig);
}

export function checkNotHalted(rig: Rig): void {
  const cause = rigs.get(rig)?.halted;
  if (cause) throw new StepperError(cause.code, cause.message);
}

/** Refuses motion until `resetRig`, and cuts every source but that of `origin`, which sees to its own. */
export async function haltRig(rig: Rig, origin: Haltable, cause: Cause): Promise<void> {
  const state = rigs.get(rig);
  if (!state) return;
  if (state.halted?.code !== 'EMERGENCY_STOP') state.halted = cause;
  // Each axis on the pins reports the same emergency stop, and once is enough.
  else if (cause.code === 'EMERGENCY_STOP') return;
  const others = new Map([...state.parts].map((part) => [part.source, part]));
  others.delete(origin.source);
  await Promise.all(
    [...others.values()].map((part) => part.cut(new StepperError(cause.code, cause.message))),
  );
}

export function resetRig(rig: Rig): void {
  delete rigs.get(rig)?.halted;
}
