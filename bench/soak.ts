// npm run soak: hunts for a position that is wrong and not marked lost. It exits with 1 if it finds one.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Command } from 'commander';
import fc from 'fast-check';
import { findPigpio } from '../lib/gpio/pigpio/library.js';
import { MockBackend, StepperAxis } from '../lib/index.js';
import { commandsOf, KINDS, OPTIONS, perform } from '../test/support/random-commands.js';
import { readWire } from '../test/support/wire.js';
import { execute, TSX, underLoad } from './board.js';
import type { Claim, Ending } from './soak-episode.js';
import { figure } from './table.js';

const options = new Command('npm run soak --')
  .option('--steps <count>', 'steps on the mock', Number, 1e8)
  .option('--minutes <count>', 'minutes on the real pigpio', Number, 5)
  .option('--seed <number>', 'the first seed', Number, 1)
  .parse()
  .opts<{ steps: number; minutes: number; seed: number }>();

class Tally {
  steps = 0;
  private readonly counts = { right: 0, lost: 0, wrong: 0, faults: 0 };

  position(claimed: number | 'lost', actual: number, seed: number, tolerance = 0): void {
    const verdict = claimed === 'lost' ? 'lost' : Math.abs(claimed - actual) <= tolerance ? 'right' : 'wrong';
    this.counts[verdict]++;
    if (verdict === 'wrong')
      console.error(`seed ${seed}: the axis says ${claimed}, and the motor is at ${actual}`);
  }

  fault(what: string, seed: number): void {
    this.counts.faults++;
    console.error(`seed ${seed}: ${what}`);
  }

  print(where: string): void {
    const { right, lost, wrong, faults } = this.counts;
    console.log(
      `${where}: ${figure(this.steps)} steps. Positions: ${figure(right)} right, ${figure(lost)} marked lost, ${wrong} silently wrong. Other faults: ${faults}.`,
    );
    if (wrong + faults > 0) process.exitCode = 1;
  }
}

const EXPECTED = ['OUT_OF_LIMITS', 'HALTED', 'UNDERRUN', 'POSITION_LOST', 'LIMIT_SWITCH', 'HOMING_FAILED'];
const RAMPS = [{}, { jerk: 20_000 }, { jerk: 1e6, deceleration: 700 }, { acceleration: undefined }];

async function mockEpisode(seed: number, tally: Tally): Promise<void> {
  const mock = new MockBackend();
  const motor = mock.addMotor({ driver: OPTIONS.driver });
  const switchAt = -100;
  mock.addSwitch({ pin: OPTIONS.endstop.pin, position: switchAt, bounceMs: 3 });
  await using x = await StepperAxis.open({
    ...OPTIONS,
    ...RAMPS[seed % 4],
    backend: mock,
    microsteps: seed % 5 ? 32 : 1,
  });
  x.on('fault', () => undefined);
  const sleep = async (ms: number): Promise<void> => {
    await mock.sleep(ms);
    if (Math.round(ms * 10) % 61 === 0) mock.freeze(ms / 2);
  };
  await x.home();
  // Homing is good to one step. Without it, the count must be exact.
  const homes = seed % 3 === 0;
  let origin = homes ? switchAt : motor.position - x.steps;
  for (const commands of fc.sample(commandsOf(KINDS.filter((kind) => homes || kind !== 'home')), {
    seed,
    numRuns: 20,
  })) {
    const codes = await perform(x, commands, sleep);
    for (const code of codes) if (!EXPECTED.includes(code)) tally.fault(code, seed);
    tally.position(x.positionKnown ? x.steps : 'lost', motor.position - origin, seed, homes ? 1 : 0);
    if (x.positionKnown) continue;
    // With no limits to keep it, the carriage may have strayed further than one search goes.
    for (let tries = 0; tries < 10 && !x.positionKnown; tries++) await x.home().catch(() => undefined);
    if (!homes) origin = motor.position - x.steps;
  }
  if (motor.violations.length > 0) tally.fault(JSON.stringify(motor.violations[0]), seed);
  tally.steps += motor.pulses;
}

const ENDINGS: Ending[] = ['close', 'kill the script', 'kill the scheduler', 'Ctrl-C'];

async function pigpioEpisode(seed: number, tally: Tally): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), 'stepdir-soak-'));
  const [ending, file] = [ENDINGS[(seed >> 2) % 4], join(folder, 'position.json')];
  // The shell outlasts a killed script, so that its scheduler's last edges are in the trace.
  const command = [
    'sh',
    '-c',
    '"$@" & wait $! 2>/dev/null; sleep 0.6',
    'sh',
    ...TSX,
    'bench/soak-episode.ts',
    String(seed),
    ending,
    file,
  ];
  const { stdout, edges } = await underLoad(seed % 3, () => execute(command, []));
  const wire = readWire(edges);
  const claims = stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line) as Claim);
  if (claims.length !== 20) tally.fault('the script ended early', seed);
  const saved = (JSON.parse(readFileSync(file, 'utf8')) as { position: { steps: number } | null }).position;
  rmSync(folder, { recursive: true });

  let [origin, position, next] = [0, 0, 0];
  for (const { timeUs, steps } of [
    ...claims,
    { timeUs: Infinity, steps: saved?.steps ?? ('lost' as const) },
  ]) {
    while (wire.times[next] < timeUs) position += wire.signs[next++];
    tally.position(steps, position - origin, seed);
    if (steps === 'lost') origin = position;
  }
  // The virtual board dies with its scheduler, so the next one's ENABLE leaves no edge.
  if (ending !== 'kill the scheduler' && (wire.enabled || wire.stepHigh))
    tally.fault(`left on after ${ending}`, seed);
  const { highUs, lowUs, setupUs, holdUs } = wire.least;
  const { pulseUs, dirSetupUs, dirHoldUs } = OPTIONS.driver;
  if (wire.whileOff > 0 || Math.min(highUs, lowUs) < pulseUs || setupUs < dirSetupUs || holdUs < dirHoldUs) {
    tally.fault(`broken driver timing: ${JSON.stringify(wire.least)}`, seed);
  }
  tally.steps += wire.times.length;
}

if (options.minutes > 0) findPigpio();
const onMock = new Tally();
for (let { seed } = options; onMock.steps < options.steps; seed++) await mockEpisode(seed, onMock);
onMock.print('Mock');

const onPigpio = new Tally();
const endMs = Date.now() + options.minutes * 60_000;
for (let { seed } = options; Date.now() < endMs; seed++) await pigpioEpisode(seed, onPigpio);
onPigpio.print('pigpio on the virtual Pi');
