// A recording as a Value Change Dump (IEEE 1364), which PulseView, sigrok-cli and GTKWave read.
import type { RecordedMotor } from './motor.js';
import type { Trace } from './trace.js';

/** Quiet after the last edge: a reader takes the last time as the end, and would drop an edge there. */
const TAIL_US = 1000;
const PART_LENGTH = 1 << 16;

interface Variable {
  declaration: string;
  times: Float64Array;
  /** Its line of the dump after `changes` changes. */
  line(changes: number): string;
}

/** `source` is one of our own phrases. A user's text stays out, since a `$end` in it would end the comment. */
export function* vcdParts(trace: Trace, motors: RecordedMotor[], source: string): Generator<string> {
  const variables: Variable[] = [];
  const nextCode = (): string => String.fromCharCode(65 + variables.length);
  for (const { name, first, times } of trace.signals) {
    if (first === undefined) continue;
    const code = nextCode();
    const line = (changes: number): string => `${(first + changes) % 2}${code}\n`;
    variables.push({ declaration: `wire 1 ${code} ${name}`, times: times.values, line });
  }
  for (const { prefix, samples } of motors.filter(({ pins }) => !pins)) {
    const [code, steps] = [nextCode(), samples.steps.values];
    const line = (changes: number): string => `r${steps[changes - 1] ?? 0} ${code}\n`;
    variables.push({ declaration: `real 64 ${code} ${prefix}STEPS`, times: samples.times.values, line });
    // sigrok cannot open a file that has no wire in it.
    const bit = nextCode();
    const heading = (changes: number): string => `${steps[changes - 1] < steps[changes - 2] ? 0 : 1}${bit}\n`;
    variables.push({
      declaration: `wire 1 ${bit} ${prefix}FORWARDS`,
      times: samples.times.values,
      line: heading,
    });
  }

  let text = `$version stepdir $end\n$comment ${source} $end\n$timescale 1 us $end\n$scope module stepdir $end\n`;
  for (const { declaration } of variables) text += `$var ${declaration} $end\n`;
  text += `$upscope $end\n$enddefinitions $end\n#0\n${variables.map((variable) => variable.line(0)).join('')}`;
  const done = variables.map(() => 0);
  for (;;) {
    let timeUs = Infinity;
    for (let i = 0; i < done.length; i++) timeUs = Math.min(timeUs, variables[i].times[done[i]] ?? Infinity);
    if (timeUs === Infinity) break;
    text += `#${timeUs}\n`;
    for (let i = 0; i < done.length; i++)
      if (variables[i].times[done[i]] === timeUs) text += variables[i].line(++done[i]);
    if (text.length < PART_LENGTH) continue;
    yield text;
    text = '';
  }
  yield `${text}#${trace.endUs + TAIL_US}\n`;
}
