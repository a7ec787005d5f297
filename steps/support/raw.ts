// The start of a lesson that toggles the pins itself, where no axis counts steps or keeps to limits.
import { MockBackend, RawPins, StepperAxis, type AxisOptions } from 'stepdir';
import { columns, pointer, rail } from './carriage.js';
import { startLesson, type Lesson } from './lesson.js';
import { timePulses } from './pulses.js';
import { notice, showLive } from './terminal.js';

export interface RawLesson extends Lesson {
  /** For `RawPins.open`. Their pulses are counted and drawn. */
  pinOptions: AxisOptions;
  stepsPerTurn: number;
  /** When each pulse of the raw pins began, in ms. The lesson may empty it. */
  times: number[];
}

/** `pulses` is how far forwards the whole lesson goes. */
export async function startRawLesson(title: string, pulses: number, realTime?: boolean): Promise<RawLesson> {
  const lesson = await startLesson(title, {
    realTime,
    positionMayBeLost: true,
    simulateIf: ({ tmc }) => tmc && 'raw pins cannot set up a TMC5130 or TMC5160 (lesson 3 can)',
    adapt: (options) => ({
      ...options,
      tmc: undefined,
      acceleration: undefined,
      deceleration: undefined,
      jerk: undefined,
    }),
  });
  const stepsPerTurn = await rehearse(lesson.options, pulses);

  const times: number[] = [];
  let sent = 0;
  const draw = (): string =>
    ` ${pointer((360 * sent) / stepsPerTurn)} ${rail(sent / pulses, columns() - 24)} pulse ${sent}`;
  const push = (ms: number): void => {
    times.push(ms);
    sent++;
    showLive(draw);
  };
  const onExit = (code: number): void => void (code === 130 && notice(`stopped after ${sent} pulses`));
  const watch: Lesson['watch'] = (moving, span) => {
    // An axis says for itself where it stopped.
    process[moving instanceof RawPins ? 'on' : 'off']('exit', onExit);
    return lesson.watch(moving, span);
  };
  return { ...lesson, watch, pinOptions: timePulses(lesson.options, { push }), stepsPerTurn, times };
}

/** Makes the same move on a simulated axis first, which throws if it would pass a limit. */
async function rehearse(options: AxisOptions, pulses: number): Promise<number> {
  const axis = await StepperAxis.open({ ...options, backend: new MockBackend(), onEdges: undefined });
  await axis.step(pulses).finally(() => axis.close());
  return axis.stepsPerTurn;
}
