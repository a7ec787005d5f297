// The board's one stream: every motor's edges merged in time order, and kept until they have played.
import { MAX_DELAY_US, WORDS } from '../gpio/backend.js';
import type { Channel } from './channel.js';

export class Stream {
  /** Everything before this time is fixed. Time is in µs from the stream's start. */
  horizonUs = 0;
  /** The time of the last event known to have played. */
  playedUs = 0;
  /** Its last event has been added. */
  ended = false;

  words = new Uint32Array(1024 * WORDS);
  private playedAt = 0;
  private sentAt = 0;
  private tail = 0;
  private played = 0;
  private nextUs = 0;

  get unsent(): Uint32Array {
    return this.words.subarray(this.sentAt, this.tail);
  }

  get allPlayed(): boolean {
    return this.playedAt === this.tail;
  }

  restart(): void {
    this.horizonUs = this.playedUs = this.playedAt = this.sentAt = this.tail = this.played = this.nextUs = 0;
    this.ended = false;
  }

  markSent(events: number): void {
    this.sentAt += events * WORDS;
  }

  /** Notes that `played` events have left, and shows the new ones, with the time of the first, to `visit`. */
  markPlayed(played: number, visit: (from: number, to: number, fromUs: number) => void): void {
    if (played <= this.played) return;
    const { words, playedAt: from, nextUs: fromUs } = this;
    const to = from + (played - this.played) * WORDS;
    let timeUs = fromUs;
    for (let at = from; at < to; at += WORDS) timeUs += words[at + 2];
    this.nextUs = timeUs;
    this.playedUs = timeUs - words[to - 1];
    this.playedAt = to;
    this.played = played;
    visit(from, to, fromUs);
  }

  /** Moves the horizon on to `untilUs`, taking in the channels' edges before then. */
  extend(channels: readonly Channel[], untilUs: number): void {
    if (untilUs <= this.horizonUs) return;
    let edges = 0;
    for (const channel of channels) edges += channel.tail - channel.head;
    this.reserve(edges + Math.ceil((untilUs - this.horizonUs) / MAX_DELAY_US) + 1);

    // `at` is the open event: it is at `lastUs`, and gets its delay when the next one is known.
    const { words } = this;
    let at = this.tail;
    let lastUs = this.horizonUs;
    words[at] = words[at + 1] = 0;
    for (;;) {
      // Take the channel with the earliest edge, and stay with it until another's turn comes.
      let next: Channel | undefined;
      let firstUs = untilUs;
      let limitUs = untilUs;
      for (let i = 0; i < channels.length; i++) {
        const channel = channels[i];
        if (channel.head === channel.tail) continue;
        const timeUs = channel.times[channel.head];
        if (timeUs < firstUs) {
          if (next) limitUs = firstUs + 1;
          next = channel;
          firstUs = timeUs;
        } else if (timeUs < limitUs) limitUs = timeUs + 1;
      }
      for (; firstUs - lastUs > MAX_DELAY_US; lastUs += MAX_DELAY_US) {
        words[at + 2] = MAX_DELAY_US;
        at += WORDS;
        words[at] = words[at + 1] = 0;
      }
      if (!next) break;

      const { times, changes, tail } = next;
      let { head } = next;
      for (; head < tail; head++) {
        const timeUs = times[head];
        const delayUs = timeUs - lastUs;
        if (timeUs >= limitUs || delayUs > MAX_DELAY_US) break;
        const change = changes[head];
        const on = change > 0 ? change : 0;
        if (delayUs > 0) {
          words[at + 2] = delayUs;
          at += WORDS;
          words[at] = on;
          words[at + 1] = on - change;
          lastUs = timeUs;
        } else {
          words[at] |= on;
          words[at + 1] |= on - change;
        }
      }
      next.head = head;
    }
    words[at + 2] = untilUs - lastUs;
    this.tail = at + WORDS;
    this.horizonUs = untilUs;
  }

  private reserve(events: number): void {
    if (this.tail + events * WORDS <= this.words.length) return;
    const kept = this.words.subarray(this.playedAt, this.tail);
    const needed = kept.length + events * WORDS;
    if (2 * needed > this.words.length) this.words = new Uint32Array(4 * needed);
    this.words.set(kept);
    this.sentAt -= this.playedAt;
    this.tail -= this.playedAt;
    this.playedAt = 0;
  }
}
