// Makes long lists of whole numbers small. assets/run.js reads them back.
import { deflateSync } from 'node:zlib';

/** Enough for any safe integer, at 7 bits a byte. */
const MAX_BYTES = 8;

export class Packer {
  private readonly chunks: Uint8Array[] = [];

  /** Keeps each value's difference from the last, since at a steady speed those repeat. Returns the list's number. */
  add(values: Float64Array): number {
    const bytes = new Uint8Array(MAX_BYTES * (values.length + 1));
    let length = 0;
    const put = (whole: number): void => {
      for (; whole >= 128; whole = Math.floor(whole / 128)) bytes[length++] = 128 + (whole % 128);
      bytes[length++] = whole;
    };
    put(values.length);
    let last = 0;
    for (const value of values) {
      // The lowest bit is the sign.
      put(value >= last ? 2 * (value - last) : 2 * (last - value) - 1);
      last = value;
    }
    return this.chunks.push(bytes.subarray(0, length)) - 1;
  }

  finish(): string {
    return deflateSync(Buffer.concat(this.chunks), { level: 4 }).toString('base64');
  }
}
