import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const lib = fileURLToPath(new URL('lib', import.meta.url));

export default defineConfig({
  resolve: {
    alias: [
      { find: /^stepdir$/, replacement: `${lib}/index.ts` },
      { find: /^stepdir\/(.+)$/, replacement: `${lib}/$1/index.ts` },
    ],
  },
  test: {
    include: ['test/**/*.test.ts'],
    setupFiles: ['test/support/seed.ts'],
    // The verbose reporter shows why a test was skipped.
    reporters: ['verbose'],
    testTimeout: 60_000,
    // The virtual Pi runs against the real clock, so files do not compete for the cores.
    fileParallelism: false,
  },
});
