// `stepdir doctor`: every check, in the order in which a person would mend them.
import { settingsOf } from '../../axis/machine-options.js';
import { StepperError } from '../../errors.js';
import type { BackendName } from '../../gpio/backend.js';
import { resolveAuto } from '../../pulse/link.js';
import type { AxisFlags } from '../flags.js';
import { inspectAxis, type Inspected } from '../inspect.js';
import { chooseAxis, loadConfig } from '../session.js';
import { checkAxis, checkPins, checkSwitches } from './axis-checks.js';
import { checkAudio, checkBackends, checkComputer } from './board-checks.js';
import { note, ok, problem, type Finding, type Report } from './report.js';
import type { System } from './system.js';

export async function examine(system: System, flags: AxisFlags): Promise<Report> {
  const { finding, all, chosen } = await checkConfig(flags);
  const wanted = chosen.map(({ backend }) => backend).find((name) => name !== 'auto');
  const {
    findings: backends,
    opened,
    name,
  } = await checkBackends(system, wanted ?? resolveAuto<BackendName>(flags.backend ?? 'auto'));
  const wires = all.flatMap(({ wires }) => wires);
  let switches;
  try {
    switches = checkSwitches(
      system,
      chosen.flatMap(({ wires }) => wires),
      wires,
      opened,
    );
  } finally {
    opened?.close();
  }
  const findings = [
    ...checkComputer(system),
    ...backends,
    ...(name === 'pigpio' ? checkAudio(system) : []),
    finding,
  ];
  for (const axis of chosen) findings.push(...(await checkAxis(system, axis, opened)));
  if (chosen.length > 0) findings.push(...checkPins(system, chosen, wires), ...switches);
  return { backend: name ?? null, findings };
}

async function checkConfig(
  flags: AxisFlags,
): Promise<{ finding: Finding; all: Inspected[]; chosen: Inspected[] }> {
  try {
    const config = await loadConfig(flags);
    if (config.file === undefined && flags.axis === undefined) {
      const all = [inspectAxis({ name: 'x', options: { backend: flags.backend } })];
      return {
        finding: note(
          'Config',
          'There is no stepdir.toml here, so these are the defaults. `stepdir init` writes one.',
        ),
        all,
        chosen: all,
      };
    }
    const all = Object.entries(config.axes).map(([name, options]) => inspectAxis({ name, options }));
    if (config.machine) settingsOf({ ...config.machine, axes: config.axes });
    const named = (flags.axis !== undefined || all.length === 0) && chooseAxis(config, flags).name;
    return {
      finding: ok('Config', `${config.file} is valid.`),
      all,
      chosen: all.filter(({ name }) => !named || name === named),
    };
  } catch (error) {
    if (!(error instanceof StepperError) || error.code === 'INVALID_ARGUMENT') throw error;
    return { finding: problem('Config', error.message.split('\n')[0]), all: [], chosen: [] };
  }
}
