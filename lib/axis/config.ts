// Reads stepdir.toml, which holds the same options under the same names as a script.
import { existsSync, readFileSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import * as z from 'zod';
import { check, expecting, object, whole } from '../check.js';
import { reasonOf, StepperError } from '../errors.js';
import { decodeText } from '../text.js';
import { machineTable, type MachineTable } from './machine-options.js';
import { axisOptions, type AxisOptions } from './options.js';

export const CONFIG_NAME = 'stepdir.toml';
const MAX_BYTES = 256 * 1024;

const configFile = object({
  /** The format's version. A file without one is version 1. */
  version: whole(1, 1, 'a version').optional(),
  axes: z.record(z.string(), axisOptions, expecting('tables such as [axes.x]')).optional(),
  machine: machineTable.optional(),
});

export interface Config {
  /** The file that was read. None if there is no stepdir.toml. */
  file?: string;
  /** Each axis's options as written, in the file's order. */
  axes: Record<string, AxisOptions>;
  /** What `Machine.open` takes besides the axes. */
  machine?: MachineTable;
}

/** Reads and checks `file`, or else stepdir.toml in the working folder, which need not exist. */
export async function readConfig(file?: string): Promise<Config> {
  if (file === undefined && !existsSync(CONFIG_NAME)) return { axes: {} };
  const path = file ?? CONFIG_NAME;
  const fail = (what: string, cause?: unknown): never => {
    throw new StepperError('BAD_CONFIG', `${path}${what}`, { cause });
  };
  const { parse, TomlError } = await import('smol-toml');
  let text = '';
  let content: Omit<Config, 'file'>;
  try {
    const stats = statSync(path);
    if (!stats.isFile() || stats.size > MAX_BYTES)
      throw new Error(`it is not a file of at most ${MAX_BYTES / 1024} KiB`);
    text = decodeText(readFileSync(path)).replace(/\r\n?/g, '\n');
    check(configFile, (content = parse(text) as never), 'the file');
  } catch (error) {
    if (error instanceof StepperError) return fail(`: ${error.message}`);
    if (!(error instanceof TomlError))
      return fail(` cannot be read (${reasonOf(error)}). Check the name, or run \`stepdir init\`.`, error);
    const line = text.split('\n')[error.line - 1]?.trim().slice(0, 120) ?? '';
    return fail(`:${error.line}: ${syntaxHelp(line, reasonOf(error))}\n  ${line}`, error);
  }
  const axes = { ...content.axes };
  for (const axis of Object.values(axes)) axis.positionFile &&= resolve(dirname(path), axis.positionFile);
  return { ...content, file: path, axes };
}

/** The mistakes that people make most, in their own terms. */
function syntaxHelp(line: string, reason: string): string {
  const comma = /([\w.]+)\s*=\s*([-+]?\d+),(\d+)/.exec(line);
  if (comma)
    return `${comma[1]} has a decimal comma: write ${comma[2]}.${comma[3]}, with a point and no thousands separator.`;
  if (/[“”‘’]/.test(line)) return 'this line has curly quotes: use straight ones (").';
  const unit = /([\w.]+)\s*=\s*([-+]?[\d.]+)\s*[a-zµ°]/i.exec(line);
  if (unit) return `${unit[1]} has a unit: write just ${unit[2]}. Lengths are mm and speeds mm/s.`;
  const bare = /([\w.]+)\s*=\s*(?!true|false)([a-z/][\w./-]*)/i.exec(line);
  if (bare) return `${bare[1]} needs quotes: write "${bare[2]}".`;
  return `${reason.replace('Invalid TOML document: ', '')}. Each line must be a [table] or a key = value.`;
}
