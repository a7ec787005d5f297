import * as z from 'zod';

export const tmcOptions = z.never();
