// The rows that are measured on the pins.
import { intervals, readWire, sCurveTimes, trapezoidTimes, worstError } from '../test/support/wire.js';
import { execute, percentile, TSX, underLoad } from './board.js';
import type { Move, ProbeRequest, ProbeResult } from './probes.js';
import { figure, type Row } from './table.js';

/** With a jumper from GPIO 4 the board is real, and only that pin is seen. */
export interface Board {
  jumper?: number;
}

const OTHER_PINS = [undefined, { step: 23, dir: 24, enable: 5 }, { step: 22, dir: 25, enable: 6 }];
const onEachAxis = (moves: Move[]): Move[] => moves.map((move, i) => ({ ...move, pins: OTHER_PINS[i] }));

export const PROFILES: Record<string, Move[]> = {
  trapezoid: [{ steps: 40_000, speed: 33_333, acceleration: 90_000 }],
  'S-curve': [{ steps: 40_000, speed: 33_333, acceleration: 90_000, jerk: 500_000 }],
  'three axes': onEachAxis(
    [21_001, 17_777, 9973].map((speed) => ({ steps: speed + 5000, speed, acceleration: 60_000 })),
  ),
};

function idealTimes({ steps, speed, acceleration, jerk }: Move): number[] {
  return jerk ? sCurveTimes(steps, speed, acceleration!, jerk) : trapezoidTimes(steps, speed, acceleration);
}

/** Each seen axis's step times, and the probe's marks. */
async function probe(
  { jumper }: Board,
  name: ProbeRequest['name'],
  moves: Move[],
  backend: ProbeRequest['backend'] = 'auto',
): Promise<{ times: number[][]; marks: ProbeResult['marks'] }> {
  const request: ProbeRequest = { name, backend, jumper, moves };
  const { result, edges } = await execute<ProbeResult>(
    [...TSX, 'bench/probes.ts', JSON.stringify(request)],
    jumper === undefined ? [] : undefined,
  );
  if (!result) throw new Error(`The probe '${name}' failed.`);
  const traced = jumper === undefined && result.steps.length === 0;
  return {
    times: traced ? moves.map(({ pins }) => readWire(edges, pins).times) : [result.steps],
    marks: result.marks,
  };
}

export const worstOf = (times: number[][], moves: Move[], ignored = 0): number =>
  Math.max(...times.map((seen, i) => worstError(seen, idealTimes(moves[i]), ignored)));
const rateOf = (times: number[]): number => (1e6 * (times.length - 1)) / (times.at(-1)! - times[0]);

export async function* wireRows(board: Board): AsyncGenerator<Row> {
  // pigpio's sampler now and then stamps a few edges with a stale time.
  const ignored = board.jumper === undefined ? 0 : 0.001;
  const slow = [{ steps: 5000, speed: 1000 }];
  const loop = async (name: 'sleepingLoop' | 'timerLoop', moves: Move[]): Promise<number[]> =>
    (await probe(board, name, moves)).times[0];
  const sleeping = await loop('sleepingLoop', slow);
  // Before the long traces, whose clearing up would keep the host from being idle.
  const [onoff] = (await probe(board, 'moves', slow, 'onoff')).times;
  const timer = await loop('timerLoop', [{ steps: 500, speed: 1000 }]);
  const slowBy = (times: number[]): string => `${figure(100 - rateOf(times) / 10)}% slow`;

  for (const [name, moves] of Object.entries(PROFILES)) {
    const error = worstOf((await underLoad(1, () => probe(board, 'blocked', moves))).times, moves, ignored);
    const baseline =
      name === 'trapezoid' ? `sleep loop ${slowBy(sleeping)}, timer loop ${slowBy(timer)}` : '';
    yield {
      measure: `Worst step error, ${name}`,
      ours: `${figure(error)} µs`,
      baseline,
      target: '1 µs',
      met: error <= 1,
    };
  }

  const flatOut = [{ steps: 1000, speed: 200_000 }];
  const tops = `sleep loop ${figure(rateOf(await loop('sleepingLoop', flatOut)))}, timer loop ${figure(rateOf(await loop('timerLoop', [{ steps: 300, speed: 200_000 }])))}`;
  const single = [{ steps: 1_000_000, speed: 200_000 }];
  const triple = onEachAxis([60_000, 60_013, 60_029].map((speed) => ({ steps: 1_000_000, speed })));
  const fast = await probe(board, 'usage', single);
  for (const [moves, { times }] of [
    [single, fast],
    [triple, await probe(board, 'moves', triple)],
  ] as const) {
    const held = worstOf(times, moves, ignored) <= 1;
    yield {
      measure: `A million steps with no gap, ${moves === single ? 'one axis' : 'each of three'}`,
      ours: held
        ? `${figure(rateOf(times[0]))} steps/s`
        : `${figure(times[0].length)} steps, not all on time`,
      baseline: moves === single ? tops : '',
      target: figure(moves[0].speed),
      met: held,
    };
  }

  const others =
    board.jumper === undefined
      ? "other threads, mostly the virtual Pi's DMA"
      : 'other threads, mostly the sampler';
  const share = ([main, rest]: number[]): Pick<Row, 'ours' | 'baseline'> => ({
    ours: `${figure(100 * main)}% of a core`,
    baseline: `${others}: ${figure(100 * rest)}%`,
  });
  yield { measure: 'Scheduler at 200,000 steps/s', ...share(fast.marks.moving) };
  const { ours, baseline } = share(fast.marks.resting);
  const wakeUps = fast.marks.resting[2];
  // Polling even every 100 ms would show as ten. The garbage collector accounts for a few.
  yield {
    measure: 'Scheduler at rest, for 1 s',
    ours: `${ours}, ${wakeUps} wake-ups`,
    baseline,
    target: 'no polling',
    met: wakeUps < 10,
  };

  const jitter = (times: number[]): number =>
    percentile(
      intervals(times).map((us) => Math.abs(us - 1000)),
      0.99,
    );
  const off = Math.abs(rateOf(onoff) / 10 - 100);
  yield {
    measure: 'onoff at 1,000 steps/s, mean rate',
    ours: `${figure(off)}% off`,
    baseline: `sleep loop ${slowBy(sleeping)}`,
    target: '0.1%',
    met: off <= 0.1,
  };
  yield {
    measure: 'onoff, 99th-percentile interval error',
    ours: `${figure(jitter(onoff))} µs`,
    baseline: `sleep loop ${figure(jitter(sleeping))} µs`,
    target: 'a tenth',
    met: 10 * jitter(onoff) <= jitter(sleeping),
  };

  const calls = await probe(board, 'calls', [{ steps: 0, speed: 10_000 }]);
  for (const [name, limitMs] of Object.entries({ halt: 5, stop: 100, retarget: 100 })) {
    const delays = calls.marks[name].map(
      (calledUs, i) => calls.times[0].findLast((us) => us < calls.marks[`${name} rest`][i])! - calledUs,
    );
    const worstMs = Math.max(...delays) / 1000;
    yield {
      measure: `From ${name}() to the wire, worst of 20`,
      ours: `${figure(worstMs)} ms`,
      target: `${limitMs} ms`,
      met: worstMs <= limitMs,
    };
  }

  const added = intervals((await probe(board, 'chain', [{ steps: 200, speed: 10_000 }])).times[0]).map(
    (us) => us - 100,
  );
  const [awaitedMs, queuedUs] = [Math.max(...added.slice(0, 9999)) / 1000, Math.max(...added.slice(10_000))];
  yield {
    measure: 'Added between awaited moves, worst of 49',
    ours: `${figure(awaitedMs)} ms`,
    target: '10 ms',
    met: awaitedMs <= 10,
  };
  yield {
    measure: 'Added between queued moves, worst of 49',
    ours: `${figure(queuedUs)} µs`,
    target: 'nothing',
    met: queuedUs <= 1,
  };
}
