// The real buses, through two optional packages that are loaded only here.
import { writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { SerialPort } from 'serialport';
import type * as Spi from 'spi-device';
import { StepperError } from '../../errors.js';
import { loadNative } from '../../gpio/native.js';
import { busError } from './port.js';
import type { SpiDevice } from './spi.js';
import type { Line } from './uart.js';

const REBUILD = 'run `sudo apt install build-essential`, then `npm install` again.';

function cannotOpen(path: string, cause: unknown, group: string, enable: string): StepperError {
  const fix = /EACCES|permission/i.test(String(cause))
    ? `Run \`sudo usermod -aG ${group} $USER\` and log in again.`
    : `Check the path, and ${enable}. To simulate the chip, use the backend 'mock'.`;
  return busError(`${path} cannot be opened`, fix, cause);
}

export function openSpi(path: string, hz: number): SpiDevice & { close(): void } {
  const [, bus, select] = /^\/dev\/spidev(\d+)\.(\d+)$/.exec(path) ?? [];
  if (!bus)
    throw new StepperError(
      'INVALID_OPTION',
      `tmc.spi must be a path such as '/dev/spidev0.0', not '${path}'.`,
    );
  const spi = loadNative<typeof Spi>('spi-device', REBUILD);
  let device: Spi.SpiDevice;
  try {
    device = spi.openSync(Number(bus), Number(select), { mode: 3, maxSpeedHz: hz });
  } catch (cause) {
    throw cannotOpen(path, cause, 'spi', 'switch SPI on with `sudo raspi-config`');
  }
  return {
    // A frame takes microseconds, less than a trip to the thread pool, and this way it also works during exit.
    transfer(bytes) {
      const [sendBuffer, receiveBuffer] = [Buffer.from(bytes), Buffer.alloc(bytes.length)];
      device.transferSync([{ byteLength: bytes.length, sendBuffer, receiveBuffer, speedHz: hz }]);
      return Promise.resolve(receiveBuffer);
    },
    close: () => device.closeSync(),
  };
}

export async function openSerial(path: string, baudRate: number): Promise<Line> {
  const { binding } = loadNative<{ SerialPort: typeof SerialPort }>('serialport', REBUILD).SerialPort;
  const port = await binding.open({ path, baudRate }).catch((cause) => {
    const enable = 'switch the serial port on, and its console off, with `sudo raspi-config`';
    throw cannotOpen(path, cause, 'dialout', enable);
  });
  const unix = 'poller' in port ? port : undefined;
  let listener: ((bytes: Uint8Array) => void) | undefined;
  let reading: Promise<void> | undefined;
  // A pending read keeps a script from ending, so there is one only while a reply is awaited.
  const read = async (): Promise<void> => {
    while (listener && port.isOpen) {
      const got = await port.read(Buffer.alloc(256), 0, 256).catch(() => sleep(1));
      if (got) listener?.(got.buffer.subarray(0, got.bytesRead));
    }
    reading = undefined;
  };
  return {
    write: (bytes) =>
      void (unix?.fd ? writeSync(unix.fd, bytes) : port.write(Buffer.from(bytes)).catch(() => 0)),
    listen(onBytes) {
      listener = onBytes;
      if (onBytes) reading ??= read();
      else unix?.poller.stop();
    },
    close: () => port.close().catch(() => undefined),
  };
}
