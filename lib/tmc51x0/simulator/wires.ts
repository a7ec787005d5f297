// Simulated chips at the level of bytes: a chain of shift registers, or nodes on one wire.
import { Duplex } from 'node:stream';
import type { SimulatedChip } from './chip.js';
import { R } from './ramp.js';

/** One chip-select period. `chips[0]` is on MOSI. */
export function spiTransfer(chips: SimulatedChip[], bytes: Uint8Array): Uint8Array {
  let flow = Buffer.from(bytes);
  for (const chip of chips) {
    chip.hear();
    if (chip.faults.has('noPower')) {
      flow = Buffer.alloc(bytes.length);
      continue;
    }
    if (bytes.length < 5 * chips.length || bytes.length % 5) chip.report('an SPI frame had the wrong length');
    // The last 40 bits stay in the chip, and are its command when chip select rises.
    const shifted = Buffer.concat([chip.shifter, flow]);
    const [command, word] = [shifted.at(-5)!, shifted.readUInt32BE(shifted.length - 4)];
    flow = shifted.subarray(0, bytes.length);
    if (command & 0x80) chip.write(command & 0x7f, word);
    chip.shifter.writeUInt32BE(command & 0x80 ? word : chip.read(command), 1);
    const [ramp, driver] = [chip.peek(R.RAMP_STAT), chip.peek(R.DRV_STATUS)];
    chip.shifter[0] =
      (chip.peek(R.GSTAT) & 3) |
      ((driver >> 22) & 4) |
      ((driver >> 28) & 8) |
      ((ramp >> 4) & 0x30) |
      ((ramp & 3) << 6);
  }
  return flow;
}

function withCrc(bytes: number[]): number[] {
  let sum = 0;
  for (let bit = 0; bit < 8 * bytes.length; bit++) {
    const differs = ((sum >> 7) ^ (bytes[bit >> 3] >> (bit & 7))) & 1;
    sum = ((sum << 1) ^ (differs ? 7 : 0)) & 0xff;
  }
  return [...bytes, sum];
}

/** The first chip's NAI is as its options say, and each later one's is the NAO before it. */
function addressed(chips: SimulatedChip[], node: number, daisy: boolean): SimulatedChip[] {
  return chips.filter((chip, i) => {
    const nai = daisy && i > 0 ? chips[i - 1].words[R.IOIN] : Number(chip.machine.settings.nai);
    return !chip.faults.has('noPower') && (chip.words[R.NODECONF] & 0xff) + nai === node;
  });
}

/** What the chips send after one datagram. */
function answer(chips: SimulatedChip[], datagram: Buffer, daisy: boolean): number[] {
  const [sync, node, command] = datagram;
  const whole = datagram.length === (command & 0x80 ? 8 : 4) && (sync & 15) === 5;
  if (!whole || withCrc([...datagram.subarray(0, -1)]).at(-1) !== datagram.at(-1)) return [];
  const replies = addressed(chips, node, daisy).flatMap((chip) => {
    chip.hear();
    if (command & 0x80) {
      chip.write(command & 0x7f, datagram.readUInt32BE(3));
      chip.words[R.IFCNT] = (chip.words[R.IFCNT] + 1) & 0xff;
      return [];
    }
    const word = chip.read(command);
    return [withCrc([5, 0xff, command, word >>> 24, (word >> 16) & 0xff, (word >> 8) & 0xff, word & 0xff])];
  });
  if (replies.length < 2) return replies[0] ?? [];
  chips[0].report(`several chips answered at address ${node}`);
  return replies[0].map((byte, i) => (i < 7 ? byte : ~byte & 0xff));
}

export function uartWire(chips: SimulatedChip[], echo: boolean, daisy: boolean): Duplex {
  let pending = Buffer.alloc(0);
  return new Duplex({
    read: () => undefined,
    write(bytes: Buffer, _, done) {
      if (echo) this.push(bytes);
      pending = Buffer.concat([pending, bytes]);
      while (pending.length >= (pending[2] & 0x80 ? 8 : 4)) {
        // A chip waits for the next sync byte.
        const length = (pending[0] & 15) !== 5 ? 1 : pending[2] & 0x80 ? 8 : 4;
        const reply = answer(chips, pending.subarray(0, length), daisy);
        pending = pending.subarray(length);
        if (reply.length > 0) this.push(Buffer.from(reply));
      }
      done();
    },
  });
}
