// The axis option `tmc`.
import * as z from 'zod';
import { schemas, type Schemas } from './schemas.js';

export type TmcOptions = z.input<Schemas['tmcOptions']>;
export type TmcSettings = z.output<Schemas['tmcOptions']>;
export type TmcChanges = z.input<Schemas['settingsOptions']>;

/** Unlike `z.lazy`, this builds nothing for an axis that has no chip. */
export const tmcOptions = z.custom<TmcOptions>().transform((value, context): TmcSettings => {
  const { data, error } = schemas().tmcOptions.safeParse(value, { jitless: true });
  context.issues.push(...((error?.issues ?? []) as z.core.$ZodRawIssue[]));
  return data!;
});
