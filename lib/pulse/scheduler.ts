// Keeps one board's stream a little ahead of the pins, for every axis on it. It runs only while
// something moves: at rest it has no timer.
import { reasonOf, StepperError } from '../errors.js';
import type { GpioBackend } from '../gpio/backend.js';
import type { Channel } from './channel.js';
import { Group } from './group.js';
import {
  HALTED,
  type BackendFacts,
  type Command,
  type Failure,
  type Order,
  type Report,
  type Request,
} from './protocol.js';
import { Stream } from './stream.js';

/** Each stream opens with this much quiet, in which its first waves are linked. */
const LEAD_IN_US = 2000;
/** How often switches are read while their motors move. */
const WATCH_US = 1000;
/** How often positions are reported while they change. */
const PROGRESS_US = 10_000;
/** The buffer is topped up in this many parts. */
const PARTS = 10;
/** The most steps that a virtual clock jumps over at once. */
const JUMP_STEPS = 20_000;

export function factsOf({ name, maxRate, pullsUp, simulation }: GpioBackend): BackendFacts {
  return { name, maxRate, pullsUp, simulated: simulation !== undefined };
}

export class Scheduler {
  private groups: Group[] = [];
  private channels: Channel[] = [];
  private readonly stream = new Stream();
  private playing = false;
  private startedUs = 0;
  private reportedUs = 0;
  private bufferUs = 0;
  private guardUs = 0;
  private cancelTick?: () => void;
  private onRest?: () => void;

  constructor(
    private readonly backend: GpioBackend,
    private readonly tell: (report: Report) => void,
  ) {}

  handle(command: Command): void {
    if (this.onRest && command.type !== 'halt') return;
    const group = this.groups.find(({ id }) => id === command.group);
    if ('ticket' in command) this.answer(command, group);
    else if (group?.faults === command.faults) this.obey(command, group);
  }

  /** Brakes every motor, switches the drivers off, and then calls `then`. */
  shutDown(then: () => void): void {
    if (this.onRest) return;
    this.onRest = () => {
      this.onRest = () => undefined;
      let left = this.groups.length;
      if (left === 0) then();
      for (const group of this.groups) this.close(group, () => --left === 0 && then());
    };
    for (const { track } of this.groups) track.cancel(0);
    this.wake();
  }

  /** The scheduler itself has failed. */
  bailOut(): void {
    try {
      this.backend.abort();
    } finally {
      for (const group of this.groups) group.switchDrivers(group.spec.stayEnabled);
    }
  }

  private obey(order: Order, group: Group): void {
    const { track } = group;
    if (order.type === 'cancel') track.cancel(order.from);
    else if (order.type === 'pause') track.pause(order.paused);
    else {
      const { job } = order;
      const refusal = group.idle && group.refusal(job);
      if (refusal)
        return refusal.code === 'EMERGENCY_STOP' ? this.halt(refusal) : this.fail(group, refusal, false);
      if (job.move ?? job.segment) group.switchDrivers(true);
      if (order.type === 'queue') track.add(job);
      else track.retarget(job);
      if (job.seek) group.checkSwitches();
    }
    this.wake();
  }

  private answer(request: Request & { group: number; ticket: number }, group: Group | undefined): void {
    const { ticket } = request;
    const reply = (more = {}): void => this.tell(group!.report({ reply: { ticket, ...more } }));
    if (request.type === 'open') {
      group = new Group(request.group, request.spec, this.backend);
      try {
        if (request.spec.loopback !== undefined && this.playing) {
          throw new StepperError('BUSY', 'A loopback cannot be set up while an axis moves. Open it first.');
        }
        group.open();
      } catch (error) {
        const code = error instanceof StepperError ? error.code : 'BACKEND_UNAVAILABLE';
        return reply({ failure: { code, message: reasonOf(error) } });
      }
      this.regroup([...this.groups, group]);
    }
    if (!group) return;
    const known = group;
    switch (request.type) {
      case 'close':
        return this.close(group, reply);
      case 'sleep':
        return void this.backend.clock.after(request.us, reply, 'hurry');
      case 'enable':
        if (!request.on) return group.whenSettled(() => (known.switchDrivers(false), reply()));
        group.switchDrivers(true);
        return void this.backend.clock.after(
          group.waitUs,
          () => (known.idle && known.rest(), reply()),
          'hurry',
        );
      case 'read':
        return reply({ pressed: group.switches.map((input) => input.read()) });
      case 'write':
        group.write(request.pin, request.level);
        break;
      case 'halt':
        this.halt(HALTED);
    }
    reply();
  }

  private close(group: Group, then: () => void): void {
    group.whenSettled(() => {
      group.switchDrivers(group.spec.stayEnabled);
      this.regroup(this.groups.filter((other) => other !== group));
      if (!this.playing) group.parkPins();
      const inUse = this.groups.flatMap(({ pins }) => pins);
      for (const pin of group.pins) if (!inUse.includes(pin)) this.backend.release(pin);
      then();
    });
  }

  private regroup(groups: Group[]): void {
    this.groups = groups;
    this.channels = groups.flatMap(({ channels }) => channels);
    this.bufferUs = Math.max(0, ...groups.map(({ spec }) => spec.bufferUs));
    this.guardUs = Math.max(0, ...this.channels.map(({ guardUs }) => guardUs));
  }

  /** The short wait lets moves that were queued together start together. */
  private wake(): void {
    this.cancelTick ??= this.backend.clock.after(this.playing ? 0 : 1000, this.tick, 'hurry');
  }

  private readonly tick = (): void => {
    const { stream, backend } = this;
    this.cancelTick = undefined;
    const quiet = this.playing && this.observe();
    if (quiet && backend.simulation) this.jump();
    if (!this.playing && !this.begin()) return this.onRest?.();
    this.fill(stream.playedUs + this.bufferUs);

    const active = this.groups.filter((group) => !group.idle);
    const hurried = stream.unsent.length > 0 || this.watched.length > 0;
    const nextEndUs = Math.min(
      stream.ended ? stream.horizonUs : Infinity,
      ...active.map(({ track }) => track.nextEndUs),
    );
    const waitUs = Math.min(
      hurried ? 0 : this.bufferUs / PARTS,
      PROGRESS_US,
      nextEndUs - stream.playedUs - WATCH_US,
    );
    this.cancelTick = backend.clock.after(
      Math.max(WATCH_US, waitUs),
      this.tick,
      this.endless ? 'real' : 'hurry',
    );
  };

  private get endless(): boolean {
    return this.groups.every(({ track }) =>
      track.tasks.every(({ endless, cancelled }) => endless && !cancelled),
    );
  }

  /** The groups whose switches matter now. An emergency stop guards the whole board. */
  private get watched(): Group[] {
    return this.groups.filter(({ idle, switches }) => switches.some(({ spec }) => !idle || !spec.toward));
  }

  /** Starts a stream, if there is anything to play. */
  private begin(): boolean {
    if (!this.groups.some(({ track }) => track.busy)) return false;
    for (const { track } of this.groups) track.rewind();
    this.stream.restart();
    this.backend.begin({ bufferUs: this.bufferUs, guardUs: this.guardUs });
    return (this.playing = true);
  }

  /** Fixes the stream up to `untilUs`, and gives the backend all that it has room for. */
  private fill(untilUs: number): void {
    const { stream, groups, channels } = this;
    const fromUs = stream.horizonUs;
    if (!stream.ended && untilUs - fromUs >= this.bufferUs / PARTS) {
      for (const { track, waitUs } of groups)
        track.fill(fromUs, untilUs, Math.max(LEAD_IN_US, fromUs + waitUs));
      const endUs = groups.some(({ track }) => track.busy)
        ? Infinity
        : Math.max(fromUs, ...groups.map(({ track }) => track.endUs));
      // The last event marks the end of the motion. A move that comes later gets a new stream.
      stream.ended = endUs <= untilUs;
      stream.extend(channels, Math.min(endUs, untilUs));
      if (stream.ended) stream.extend(channels, endUs + 1);
    }
    const { unsent } = stream;
    if (unsent.length > 0) stream.markSent(this.backend.send(unsent, stream.ended));
    if (fromUs === 0) this.startedUs = this.backend.clock.nowUs();
  }

  /** Finds out what has played, and acts on it. Returns whether there was nothing to tell. */
  private observe(): boolean {
    const { stream, backend, watched } = this;
    const readings = watched.map(({ switches }) => switches.map((input) => input.read()));
    const { played, running } = backend.poll();
    const nowUs = backend.clock.nowUs();
    this.account(played);
    for (const [g, group] of watched.entries()) {
      group.switches.forEach((input, i) => input.sample(readings[g][i], nowUs));
      const failure = group.checkSwitches();
      if (!failure) continue;
      this.halt(failure);
      return false;
    }
    if (!running && !(stream.ended && stream.allPlayed)) {
      const fix = 'Lower the speed, lighten the load on the Pi, or raise bufferMs.';
      this.halt({
        code: 'UNDERRUN',
        message: `The scheduler fell behind, and the pulses stopped in mid-move. ${fix}`,
      });
      return false;
    }
    if (!running) {
      backend.abort();
      this.playing = false;
    }
    return !this.reportProgress(nowUs - this.reportedUs >= PROGRESS_US) && running;
  }

  private account(played: number): void {
    this.stream.markPlayed(played, (from, to, fromUs) => {
      for (const group of this.groups) group.count(this.stream.words, from, to, this.startedUs + fromUs);
    });
  }

  /** Reports the jobs that have ended, and with `always`, any change of position. Returns whether it did. */
  private reportProgress(always: boolean): boolean {
    let told = false;
    for (const group of this.groups) {
      const done = group.track.collect(this.stream.playedUs);
      if (done.length > 0 && group.idle) group.rest();
      if (done.length === 0 && !(always && group.moved)) continue;
      this.tell(group.report({ done }));
      this.reportedUs = this.backend.clock.nowUs();
      told = true;
    }
    return told;
  }

  /** On a virtual clock, leaps over a stretch in which nothing can happen but steps. */
  private jump(): void {
    const { stream, backend, groups } = this;
    if (this.endless) return;
    const stepsPerUs = groups.reduce((sum, { track }) => sum + track.peakRate / 1e6, 1e-9);
    const us = Math.min(
      backend.simulation!.quietUs(stepsPerUs) - WATCH_US,
      Math.min(...groups.map(({ track }) => track.nextEndUs)) - stream.playedUs - 2 * this.bufferUs,
      JUMP_STEPS / stepsPerUs,
      // Short leaps at first, so that a short move still shows its progress.
      Math.min(stream.playedUs / 8, 60e6),
    );
    if (!(us > this.bufferUs)) return;
    this.fill(stream.playedUs + this.bufferUs + Math.floor(us));
    backend.clock.block(Math.floor(us));
    this.observe();
  }

  /** Ends all pulses on the board at once. */
  private halt(failure: Failure): void {
    let exact = true;
    if (this.playing) {
      const result = this.backend.abort();
      exact = result.exact;
      this.playing = false;
      this.account(result.played);
      // A pulse that was cut in two is finished by hand.
      this.backend.clock.block(this.guardUs);
    }
    const latches = failure.code === 'HALTED' || failure.code === 'EMERGENCY_STOP';
    for (const group of this.groups) {
      if (group.idle && !latches) continue;
      // A motor that was starved of pulses at speed may have slipped, whatever the count says.
      const slipped = failure.code === 'UNDERRUN' && group.underWay;
      this.fail(group, failure, !group.idle && (slipped || !exact));
    }
    this.wake();
  }

  private fail(group: Group, failure: Failure, positionLost: boolean): void {
    const wasMoving = !group.idle;
    group.track.clear();
    if (wasMoving) {
      group.parkPins();
      group.rest();
    }
    group.faults++;
    this.tell(group.report({ fault: { ...failure, positionLost } }));
  }
}
