import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

/** A file of this package, by its path from the root. The build bundles modules, so their own place is no guide. */
export function packageFile(path: string): string {
  return join(dirname(createRequire(import.meta.url).resolve('stepdir/package.json')), path);
}
