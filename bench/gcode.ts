// How fast G-code is read and planned, and what ten times the lines cost. Each size gets a fresh process.
import { appendFileSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { execute } from './board.js';
import { PEAK_BYTES, scalingRow } from './process-rows.js';
import { figure, type Row } from './table.js';

export interface GcodeFigures {
  lines: number;
  seconds: number;
  /** The process's peak resident memory. */
  bytes: number;
}

const SIZES = [200_000, 2_000_000];
const LAYER = 10_000;

/** As a slicer writes it: chords of about 0.3 mm with an E word each, and now and then a comment and a travel. */
function layer(): string {
  const lines = Array.from({ length: LAYER }, (_, k) => {
    const [angle, radius] = [k / 100, 30 + 5 * Math.sin(k / 15)];
    const to = `X${(100 + radius * Math.cos(angle)).toFixed(3)} Y${(100 + radius * Math.sin(angle)).toFixed(3)}`;
    if (k % 100 === 0) return ';TYPE:WALL-OUTER';
    return k % 100 === 1 ? `G0 F6000 ${to} Z0.2` : `G1 F3000 ${to} E${(k / 97).toFixed(5)}`;
  });
  return `${lines.join('\n')}\n`;
}

/** Times `checkGcode` on a file, from a cold start: reading, limits, corners, look-ahead and every profile. */
async function measureGcode(): Promise<GcodeFigures[]> {
  const folder = mkdtempSync(join(tmpdir(), 'stepdir-'));
  const [file, text] = [join(folder, 'bench.gcode'), layer()];
  const script = `import { createReadStream } from 'node:fs';
    import { Machine } from 'stepdir';
    const axis = (step) => ({ pins: { step, dir: step + 1 }, speed: 100, acceleration: 1000, limits: { min: 0, max: 200 } });
    const machine = await Machine.open({ backend: 'mock', axes: { x: axis(4), y: axis(6), z: axis(8) } });
    const start = performance.now();
    const { lines } = await machine.checkGcode(createReadStream(${JSON.stringify(file)}));
    console.log(JSON.stringify({ lines, seconds: (performance.now() - start) / 1000, bytes: ${PEAK_BYTES} }));`;
  const figures: GcodeFigures[] = [];
  try {
    let written = 0;
    for (const size of SIZES) {
      for (; written < size; written += LAYER) appendFileSync(file, text);
      figures.push(
        (await execute<GcodeFigures>([process.execPath, '--input-type=module', '-e', script])).result!,
      );
    }
  } finally {
    rmSync(folder, { recursive: true });
  }
  return figures;
}

export async function gcodeRows(): Promise<Row[]> {
  const figures = await measureGcode();
  const rate = figures[1].lines / figures[1].seconds;
  return [
    {
      measure: 'G-code read and planned',
      ours: `${figure(rate)} lines/s`,
      target: '200,000',
      met: rate >= 200_000,
    },
    scalingRow('lines (2 million, checked)', figures),
  ];
}
