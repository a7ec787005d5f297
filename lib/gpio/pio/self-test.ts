// Before the PIO is trusted with a motor, it has to count and keep time with no pin attached.
import { WORDS } from '../backend.js';
import type { Clock } from '../clock.js';
import { unavailable } from '../native.js';
import type { Streamer } from './streamer.js';

/** The test stream is 1 µs pulses, the shortest there are, this far apart. */
const PERIOD_US = 50;
/** A busy Pi can starve the short try, so a longer one follows before the PIO gets the blame. */
const BUFFERS_US = [20_000, 200_000];
/** The PIO fails if it is surely this share too fast or slow. It passes only if it is surely within the second. */
const [TOLERANCE, DOUBT] = [0.02, 0.25];

const timeOf = (event: number): number => (event >> 1) * PERIOD_US + (event & 1);

/** At some moment between two times of the Pi's clock, the stream was between two times of its own. */
interface Reading {
  beforeUs: number;
  afterUs: number;
  fromUs: number;
  toUs: number;
}

/** The least and the most that the PIO's speed can be, where 1 is right. A pause in this process only widens the range. */
function speedOf(readings: Reading[]): [least: number, most: number] {
  let [least, most] = [0, Infinity];
  for (const [index, late] of readings.entries()) {
    for (const early of readings.slice(0, index)) {
      least = Math.max(least, (late.fromUs - early.toUs) / (late.afterUs - early.beforeUs));
      most = Math.min(most, (late.toUs - early.fromUs) / (late.beforeUs - early.afterUs));
    }
  }
  return [least, most];
}

/** Plays `count` events, aborts them once `abortAt` have played, and returns what was wrong. */
async function play(
  streamer: Streamer,
  clock: Clock,
  bufferUs: number,
  count: number,
  abortAt: number,
): Promise<string | undefined> {
  const events = new Uint32Array(count * WORDS);
  for (let i = 0; i < count; i++) events[i * WORDS + 2] = timeOf(i + 1) - timeOf(i);

  const readings: Reading[] = [];
  const timed = <T extends { played: number }>(read: () => T): T => {
    const beforeUs = clock.nowUs();
    const result = read();
    const { played } = result;
    const toUs = played < sent ? timeOf(played) : Infinity;
    if (played > 0) readings.push({ beforeUs, afterUs: clock.nowUs(), fromUs: timeOf(played - 1), toUs });
    return result;
  };
  const pause = (): Promise<void> => new Promise((resolve) => clock.after(1000, resolve, 'hurry'));
  let sent = 0;
  let progress;
  const giveUpUs = clock.nowUs() + timeOf(count) + 2e6;
  streamer.begin({ bufferUs, guardUs: 0 });
  do {
    if (sent < count) sent += streamer.send(events.subarray(sent * WORDS));
    await pause();
    progress = timed(() => streamer.poll());
  } while (progress.running && progress.played < abortAt && clock.nowUs() < giveUpUs);
  const { played } = timed(() => streamer.abort());
  // Until its calls are back, closing the device would not free it.
  while (streamer.busy && clock.nowUs() < giveUpUs) await pause();

  if (streamer.trouble) return streamer.trouble;
  if (played < Math.min(count, abortAt)) return `it played ${played} of ${count} events`;
  if (abortAt < count && played === count) return 'an abort did not stop it';
  const [least, most] = speedOf(readings);
  if (least > 1 + TOLERANCE || most < 1 - TOLERANCE) return 'its count did not keep time with the clock';
  if (abortAt > count && (least < 1 - DOUBT || most > 1 + DOUBT)) return 'the Pi was too busy to time it';
  return undefined;
}

/** Throws, with what went wrong, unless a stream can be aborted and the next plays in full, both on time. */
export async function selfTest(streamer: Streamer, clock: Clock): Promise<void> {
  let problem;
  for (const bufferUs of BUFFERS_US) {
    // Three chunks, so that each lane passes to the other.
    const count = (2.5 * bufferUs) / PERIOD_US;
    problem =
      (await play(streamer, clock, bufferUs, count, count / 10)) ??
      (await play(streamer, clock, bufferUs, count, Infinity));
    if (problem === undefined) return;
  }
  const fix =
    'run `sudo apt update && sudo apt full-upgrade` and reboot, and report it if that does not help';
  throw unavailable(`/dev/pio0 failed its self-test (${problem}): ${fix}`);
}
