import type { Command } from 'commander';
import { withAxisFlag, type AxisFlags } from './flags.js';
import { printResult } from './output.js';
import { chooseAxis, loadConfig, useAxis } from './session.js';

export function addMove(program: Command): void {
  withAxisFlag(program.command('move').argument('<mm>', 'where to', Number)).action(
    async (mm: number, flags: AxisFlags) => {
      const result = await useAxis(chooseAxis(await loadConfig(flags), flags), (axis) => axis.moveTo(mm));
      printResult(flags, result, `${result.position} mm`);
    },
  );
}
