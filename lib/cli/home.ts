import type { Command } from 'commander';
import { examples, withAxisFlag, withPictureFlags, type AxisFlags, type PictureFlags } from './flags.js';
import { chooseAxis, loadConfig, startRecording, useAxis } from './session.js';
import { printArrival, withProgress } from './travel.js';

export function addHome(program: Command): void {
  withPictureFlags(withAxisFlag(program.command('home'), 'all that have a switch'))
    .description('find the endstop, and count from there')
    .addHelpText('after', examples({ home: 'every axis that has an endstop', 'home --axis y': 'only y' }))
    .action(home);
}

async function home(flags: AxisFlags & PictureFlags): Promise<void> {
  const chosen = chooseAxis(await loadConfig(flags), flags);
  const { name } = chosen;
  const recording = await startRecording(flags, 'stepdir home', { [name]: chosen.options });
  await useAxis(
    chosen,
    (axis) =>
      printArrival(flags, name, axis, () => withProgress(name, axis, undefined, axis.home()), {
        tellMoved: false,
      }),
    recording,
  );
}
