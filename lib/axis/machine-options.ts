import type * as z from 'zod';
import { object, oneOf } from '../check.js';

export const machineTable = object({ kinematics: oneOf('cartesian', 'corexy').optional() });
export type MachineTable = z.input<typeof machineTable>;
