// Draws the shaft and the carriage in a terminal, and says where Ctrl-C left them.
import colors from 'picocolors';
import { hideLive, notice, showLive } from './terminal.js';

/** A `StepperAxis` or a `Machine`. */
export interface Moving {
  readonly backend: string;
  readonly position: number | Readonly<Record<string, number>>;
  readonly angle?: number;
  readonly positionKnown?: boolean;
  on(event: 'progress' | 'close', listener: (news: object) => void): unknown;
}

/** The stretch to draw. It grows if the carriage leaves it. */
export interface Rail {
  min?: number;
  max: number;
  unit?: 'mm' | '°';
}

const POINTERS = '↑↗→↘↓↙←↖';

export function pointer(degrees: number): string {
  return colors.yellow(`(${POINTERS.at(Math.round(degrees / 45) % 8)})`);
}

/** A rail `width` characters long, with the carriage `share` of the way along it. */
export function rail(share: number, width: number): string {
  const room = Math.max(0, width - 5);
  const before = Math.round(Math.min(1, Math.max(0, share)) * room);
  return (
    colors.dim(`├${'─'.repeat(before)}`) + colors.cyan('███') + colors.dim(`${'─'.repeat(room - before)}┤`)
  );
}

export function columns(): number {
  return Math.min(process.stdout.columns || 80, 100);
}

export function showMotion(moving: Moving, name: string, span: Rail = { max: 25 }): void {
  const { unit = 'mm' } = span;
  let { min = 0, max } = span;
  const places = (): [string, number][] => {
    const { position, angle = 0 } = moving;
    return typeof position === 'number'
      ? [[name, unit === '°' ? angle : position]]
      : Object.entries(position);
  };
  const label = (axis: string, value: number, width = 0): string =>
    `${axis.toUpperCase()} = ${value.toFixed(2).padStart(width)}${unit}`;

  const draw = (): string => {
    const all = places();
    for (const [, value] of all) [min, max] = [Math.min(min, value), Math.max(max, value)];
    const width = Math.floor((columns() - 6) / all.length) - 16;
    const rails = all.map(([axis, at]) => `${rail((at - min) / (max - min), width)} ${label(axis, at, 7)}`);
    return ` ${moving.angle === undefined ? '' : pointer(moving.angle)} ${rails.join('  ')}`;
  };
  showLive(draw);
  moving.on('progress', () => showLive(draw));
  moving.on('close', (news) => {
    hideLive();
    if (!('signal' in news && news.signal)) return;
    const where = places().map(([axis, at]) => label(axis, at));
    notice(
      moving.positionKnown === false ? 'stopped. The position is lost.' : `stopped at ${where.join(', ')}`,
    );
  });
}
