// Keeps two scripts off one pin. Otherwise the second would switch the first one's driver off in
// mid-move, and the first would go on counting. Each pin is a byte of a file that every GPIO user
// may open, and the kernel frees the lock on it however the process ends.
import { openSync } from 'node:fs';
import type * as Koffi from 'koffi';
import { StepperError } from '../errors.js';
import type { GpioBackend } from './backend.js';
import { requireNative } from './native.js';

const F_OFD_SETLK = 37;
const [F_WRLCK, F_UNLCK] = [1, 2];

/** Makes `backend` lock its outputs, where the system allows. */
export function lockOutputs(backend: GpioBackend): void {
  let file: number;
  let fcntl: (file: number, command: number, lock: Buffer) => number;
  try {
    file = openSync('/sys/class/gpio/export', 'a');
    fcntl = (requireNative('koffi') as typeof Koffi).load('libc.so.6').func('int fcntl64(int, int, void *)');
  } catch {
    return;
  }
  const set = (pin: number, type: number): boolean => {
    // struct flock64: the type, and a start and a length of 64 bits each.
    const lock = Buffer.alloc(32);
    lock.writeInt16LE(type, 0);
    lock.writeInt32LE(pin, 8);
    lock.writeInt32LE(1, 16);
    return fcntl(file, F_OFD_SETLK, lock) === 0;
  };
  const [output, release] = [backend.output.bind(backend), backend.release.bind(backend)];
  backend.output = (pin, level, timed) => {
    if (set(pin, F_WRLCK)) return output(pin, level, timed);
    throw new StepperError(
      'PIN_IN_USE',
      `GPIO ${pin} is in use by another stepdir program. End that one first.`,
    );
  };
  backend.release = (pin) => {
    release(pin);
    set(pin, F_UNLCK);
  };
}
