// The package as a user gets it: packed, or built from a git URL, and installed somewhere else.
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { missing, onVirtualPi, ROOT, run, scratch } from './support/virtual-pi.js';

const sh = (cwd, command, ...args) => execFileSync(command, args, { cwd, encoding: 'utf8', stdio: 'pipe' });

const SCRIPT = `import { StepperAxis, type MoveResult } from 'stepdir';
  import 'stepdir/tmc51x0';
  import 'stepdir/report';
  const x = await StepperAxis.open({ driver: 'a4988', speed: 100 });
  const result: MoveResult = await x.moveTo(5);
  // @ts-expect-error The declarations know the options.
  await x.moveTo(0, { sped: 1 }).catch(() => undefined);
  console.log(JSON.stringify([result.position, x.backend]));`;

/** A copy of the files that git would have. */
function checkout() {
  const folder = join(scratch(), 'stepdir');
  const files = sh(ROOT, 'git', 'ls-files', '--cached', '--others', '--exclude-standard').trim().split('\n');
  for (const file of files.filter((name) => existsSync(join(ROOT, name))))
    cpSync(join(ROOT, file), join(folder, file));
  return folder;
}

const SOURCES = {
  'npm pack': () => {
    const folder = scratch();
    sh(ROOT, 'npm', 'pack', '--pack-destination', folder);
    return join(
      folder,
      `stepdir-${JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8')).version}.tgz`,
    );
  },
  'a git URL': () => {
    const folder = checkout();
    sh(folder, 'git', 'init', '-q');
    sh(folder, 'git', 'add', '.');
    sh(folder, 'git', '-c', 'user.name=test', '-c', 'user.email=test@example.com', 'commit', '-qm', 'test');
    return `git+file://${folder}`;
  },
};

it.for(Object.keys(SOURCES))(
  'runs when installed from %s',
  { timeout: 600_000 },
  async (source, { skip }) => {
    skip(!process.env.CI, 'installing takes minutes and needs the registry: set CI=true');
    const cwd = scratch();
    writeFileSync(join(cwd, 'package.json'), '{ "type": "module" }');
    writeFileSync(join(cwd, 'script.ts'), SCRIPT);
    sh(cwd, 'npm', 'install', '--prefer-offline', SOURCES[source]());
    sh(
      cwd,
      join(ROOT, 'node_modules/.bin/tsc'),
      '--strict',
      '--module',
      'nodenext',
      '--target',
      'es2022',
      'script.ts',
    );

    const script = [process.execPath, 'script.js'];
    expect((await run(script, { cwd })).printed).toEqual([[5, 'mock']]);
    const command = [
      join(cwd, 'node_modules/.bin/stepdir'),
      'move',
      '2',
      '--backend',
      'mock',
      '--report',
      'run.html',
    ];
    const path = `${dirname(process.execPath)}:${process.env.PATH}`;
    expect((await run(command, { cwd, env: { PATH: path } })).code).toBe(0);
    expect(readFileSync(join(cwd, 'run.html'), 'utf8')).toContain('uPlot');

    skip(Boolean(missing.onoff), missing.onoff);
    const { printed, wire } = await onVirtualPi(script, { cwd });
    expect([printed, wire().runs, wire().leftEnabled]).toEqual([
      [[5, missing.pigpio ? 'onoff' : 'pigpio']],
      [100],
      false,
    ]);
  },
);
