import { expect, it } from 'vitest';
import { missing, onVirtualPi, ROOT, script } from '../support/virtual-pi.js';

/** Each makes this process look like a Pi with that fault, once the modules have loaded. */
const FAULTS = {
  'npm rebuild pigpio': `const { dlopen } = process;
    process.dlopen = (module, file) => {
      if (file.endsWith('pigpio.node')) throw new Error('Module did not self-register');
      return dlopen(module, file);
    };`,
  'run this with sudo': 'process.geteuid = () => 1000;',
};

it.for(Object.keys(FAULTS))('auto falls back to onoff with the fix: %s', async (fix, { skip }) => {
  skip(Boolean(missing.pigpio), missing.pigpio);
  const body = `import { openBackend } from ${JSON.stringify(`${ROOT}lib/gpio/select.ts`)};
    ${FAULTS[fix]}
    const { backend, notice } = await openBackend('auto');
    print([backend.name, notice]);`;
  const { printed, stderr } = await onVirtualPi(script(body));
  expect([printed, stderr]).toEqual([[['onoff', expect.stringContaining(fix)]], '']);
});
