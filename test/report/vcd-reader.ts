// Reads a VCD file, and then its signals as a driver would.
import { readFileSync } from 'node:fs';

/** For each signal's name, its values as [time in µs, value]. */
export function readVcd(path): Record<string, [number, number][]> {
  const [head, body] = readFileSync(path, 'utf8').split('$enddefinitions $end\n');
  const declared = [...head.matchAll(/\$var \w+ \d+ (\S+) (\S+) \$end/g)];
  const byCode = Object.fromEntries(declared.map(([, code]) => [code, []]));
  let timeUs;
  for (const line of body.trim().split('\n')) {
    if (line[0] === '#') timeUs = Number(line.slice(1));
    else if (line[0] === 'r') byCode[line.split(' ')[1]].push([timeUs, parseFloat(line.slice(1))]);
    else byCode[line.slice(1)].push([timeUs, Number(line[0])]);
  }
  return Object.fromEntries(declared.map(([, code, name]) => [name, byCode[code]]));
}

export function wireOf(signals, prefix = '') {
  const levelAt = (name, timeUs) => signals[prefix + name]?.findLast(([at]) => at <= timeUs)[1];
  const rises = signals[`${prefix}STEP`].slice(1).filter(([, level]) => level === 1);
  const times = rises.map(([timeUs]) => timeUs).filter((timeUs) => !levelAt('ENABLE', timeUs));
  const runs: number[] = [];
  for (const timeUs of times) {
    const sign = levelAt('DIR', timeUs) ? 1 : -1;
    if (Math.sign(runs.at(-1) ?? 0) === sign) runs[runs.length - 1] += sign;
    else runs.push(sign);
  }
  const periods = times.slice(1).map((timeUs, i) => timeUs - times[i]);
  const position = runs.reduce((sum, run) => sum + run, 0);
  return { times, periods, runs, position, leftEnabled: levelAt('ENABLE', Infinity) === 0 };
}
