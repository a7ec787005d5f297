// Writes a recording's files, and finds out beforehand whether it can.
import { accessSync, closeSync, constants, openSync, statSync, writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { reasonOf, StepperError } from '../errors.js';

function failure(path: string, cause: unknown): StepperError {
  const message = `${path} cannot be written (${reasonOf(cause)}). Name a file in a folder that you can write to.`;
  return new StepperError('FILE_ERROR', message, { cause });
}

/** Returns the full path, or throws. A file that is there already stays as it is. */
export function writablePath(name: string): string {
  const path = resolve(name);
  try {
    const stats = statSync(path, { throwIfNoEntry: false });
    if (stats ? !stats.isFile() : /[/\\]$/.test(name)) throw new Error('it is not a file');
    if (!stats && !statSync(dirname(path), { throwIfNoEntry: false })?.isDirectory())
      throw new Error('its folder does not exist');
    accessSync(stats ? path : dirname(path), constants.W_OK);
    return path;
  } catch (cause) {
    throw failure(name, cause);
  }
}

export function writeParts(path: string, parts: Iterable<string>): void {
  try {
    const file = openSync(path, 'w');
    try {
      for (const part of parts) writeFileSync(file, part);
    } finally {
      closeSync(file);
    }
  } catch (cause) {
    throw failure(path, cause);
  }
}
