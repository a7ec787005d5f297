// Runs one of the probes in a process of its own, on the virtual Pi or a real one, and returns what reached the wire.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import type { Edge } from '../lib/index.js';
import { packageFile } from '../lib/package.js';

export interface Outcome<T> {
  /** The last line that the program printed, as JSON. None if it was killed first. */
  result?: T;
  stdout: string;
  edges: Edge[];
}

export const TSX = [process.execPath, '--import', 'tsx'];

/** Runs `command`. With `virtual`, the flags for the virtual Pi, its edges are traced. */
export async function execute<T>(command: string[], virtual?: string[]): Promise<Outcome<T>> {
  const folder = mkdtempSync(join(tmpdir(), 'stepdir-bench-'));
  const trace = join(folder, 'trace.csv');
  try {
    const board = virtual
      ? [packageFile('test/virtual-pi/virtual-pi'), ...virtual, '--trace', trace, '--']
      : [];
    const [program, ...rest] = [...board, ...command];
    const child = spawn(program, rest, { cwd: packageFile('.'), stdio: ['ignore', 'pipe', 'inherit'] });
    const [stdout] = await Promise.all([text(child.stdout), once(child, 'close')]);
    const edges: Edge[] = [];
    for (const [, timeUs, pin, level] of virtual
      ? readFileSync(trace, 'latin1').matchAll(/^(\d+),(\d+),(\d)$/gm)
      : []) {
      edges.push({ timeUs: Number(timeUs), pin: Number(pin), level: level === '1' ? 1 : 0 });
    }
    const last = stdout.trim().split('\n').at(-1);
    return { result: last ? (JSON.parse(last) as T) : undefined, stdout, edges };
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** Keeps `cores` cores busy while `work` runs. */
export async function underLoad<T>(cores: number, work: () => Promise<T>): Promise<T> {
  const spin = 'for (const parent = process.ppid; process.ppid === parent; ) for (let i = 0; i < 1e7; i++);';
  const hogs = Array.from({ length: cores }, () => spawn(process.execPath, ['-e', spin]));
  try {
    return await work();
  } finally {
    for (const hog of hogs) hog.kill();
  }
}

export function percentile(values: number[], share: number): number {
  return [...values].sort((a, b) => a - b)[Math.min(values.length - 1, Math.floor(share * values.length))];
}
