// Hardware timing on a Pi 4 and earlier: the DMA engine writes the pins, paced by the PWM clock.
import type { Gpio } from 'pigpio';
import type { GpioBackend, Level } from '../backend.js';
import { realClock } from '../clock.js';
import { startPigpio } from './library.js';
import { WaveStreamer } from './streamer.js';

export function openPigpio(alerts = false): GpioBackend {
  const { pigpio, waves } = startPigpio(alerts);
  const streamer = new WaveStreamer(waves, realClock);
  const lines: Gpio[] = [];
  const line = (pin: number): Gpio => (lines[pin] ??= new pigpio.Gpio(pin));
  // A write sets the level and then makes the pin an output. Setting the mode first would glitch.
  const write = (pin: number, level: Level): void => void line(pin).digitalWrite(level);
  return {
    name: 'pigpio',
    maxRate: 250_000,
    pullsUp: true,
    clock: realClock,
    output: write,
    write,
    input: (pin) => void line(pin).mode(pigpio.Gpio.INPUT).pullUpDown(pigpio.Gpio.PUD_UP),
    read: (pin) => line(pin).digitalRead() as Level,
    release: () => undefined,
    begin: () => streamer.begin(),
    send: (events) => streamer.send(events),
    poll: () => streamer.poll(),
    abort: () => streamer.abort(),
    close: () => pigpio.terminate(),
  };
}
