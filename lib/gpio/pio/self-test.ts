// Before the PIO is trusted with a motor, it has to count and keep time with no pin attached.
import { WORDS } from '../backend.js';
import type { Clock } from '../clock.js';
import { unavailable } from '../native.js';
import type { Streamer } from './streamer.js';

/** The test stream is 1 µs pulses, the shortest there are, this far apart. */
const PERIOD_US = 50;
/** A busy Pi can starve the short try, so a longer one follows before the PIO gets the blame. */
const BUFFERS_US = [20_000, 200_000];
/** How far the PIO and the Pi's own clock may disagree, as a share of the buffer. */
const TOLERANCE = 0.02;

const timeOf = (event: number): number => (event >> 1) * PERIOD_US + (event & 1);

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

  // Each count, with the times before and after reading it, says when the stream can have started.
  // A pause in this process only widens that range, but a wrong clock or count leaves no such time.
  let [earliestUs, latestUs] = [clock.nowUs(), Infinity];
  const timed = <T extends { played: number }>(read: () => T): T => {
    const beforeUs = clock.nowUs();
    const result = read();
    if (result.played > 0) latestUs = Math.min(latestUs, clock.nowUs() - timeOf(result.played - 1));
    if (result.played < sent) earliestUs = Math.max(earliestUs, beforeUs - timeOf(result.played));
    return result;
  };

  let sent = 0;
  let progress;
  const giveUpUs = clock.nowUs() + timeOf(count) + 2e6;
  streamer.begin({ bufferUs, guardUs: 0 });
  do {
    if (sent < count) sent += streamer.send(events.subarray(sent * WORDS));
    await new Promise<void>((resolve) => clock.after(1000, resolve, 'hurry'));
    progress = timed(() => streamer.poll());
  } while (progress.running && progress.played < abortAt && clock.nowUs() < giveUpUs);
  const { played, exact } = timed(() => streamer.abort());

  if (!exact) return 'words were lost on the way';
  if (played < Math.min(count, abortAt)) return `it played ${played} of ${count} events`;
  if (abortAt < count && played === count) return 'an abort did not stop it';
  if (earliestUs - latestUs > TOLERANCE * bufferUs) return 'its count did not keep time with the clock';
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
