import { Duplex } from 'node:stream';
import fc from 'fast-check';
import { StepperAxis } from 'stepdir';
import { SpiBus, Tmc51x0, TmcSimulator, UartBus } from 'stepdir/tmc51x0';
import { describe, expect, it, onTestFinished } from 'vitest';
import { BOARD, CHIPS, failure, rig } from './rig.js';

const turn = () => new Promise((resolve) => setImmediate(resolve));
const three = () => [new TmcSimulator(), new TmcSimulator({ chip: 'TMC5130' }), new TmcSimulator()];

async function axisOn(bus) {
  const x = await StepperAxis.open({ speed: 50, acceleration: 500, tmc: { ...BOARD, ...bus } });
  onTestFinished(() => x.close());
  return x;
}

describe('SPI', () => {
  it.each([
    ['all zeros', async (bytes) => new Uint8Array(bytes.length), /^NO_CHIP: .*0x00.*motor supply/],
    ['all ones', async (bytes) => new Uint8Array(bytes.length).fill(255), /^NO_CHIP: .*0xFF.*MISO/],
    ['another chip', async () => Uint8Array.of(0, 0x21, 0, 0, 0), /^NO_CHIP: .*version 0x21/],
    ['an error', () => Promise.reject(new Error('EIO')), /^BUS_ERROR: .*EIO/],
    ['too few bytes', async () => Uint8Array.of(0), /^BUS_ERROR: .*1 bytes for 5/],
    ['silence', () => new Promise(() => undefined), /^BUS_ERROR: .*no bytes within/],
  ])('says what to check after %s', async (_, transfer: any, message) => {
    expect(await failure(Tmc51x0.open({ ...BOARD, spi: { transfer } }))).toMatch(message);
  });

  it('notices a write that was garbled on its way', async () => {
    let noise = 0;
    const wrap = (sim) => ({
      transfer: (bytes) =>
        sim.transfer(bytes[0] === 0xad && noise-- > 0 ? bytes.map((b, i) => (i === 2 ? 9 : b)) : bytes),
    });
    const { x, sim } = await rig({ wrap });
    noise = 1;
    expect(await failure(x.moveTo(1))).toMatch(/^BUS_ERROR: .*echo/);
    await sim.sleep(500);
    expect([sim.position, x.positionKnown]).toEqual([0, false]);
  });

  it('never interleaves concurrent calls, from one chip or from several', async () => {
    const sims = three();
    const chain = TmcSimulator.chain(sims);
    let [open, most] = [0, 0];
    const spi = {
      async transfer(bytes) {
        most = Math.max(most, ++open);
        await turn();
        open--;
        return chain.transfer(bytes);
      },
    };
    const chips = await Promise.all(
      sims.map((_, position) => Tmc51x0.open({ ...BOARD, spi, chain: { position } })),
    );
    await Promise.all(chips.map((chip, i) => chip.write('X_ENC', 100 + i)));
    const reads = chips.flatMap((chip) => [
      chip.read('X_ENC'),
      chip.readFields('IOIN').then(({ version }) => version),
    ]);
    expect([await Promise.all(reads), most]).toEqual([[100, 0x30, 101, 0x11, 102, 0x30], 1]);
    await Promise.all(chips.map((chip) => chip.close()));
  });

  it('measures a chain of any length, and tells an open one from a loop', async () => {
    await fc.assert(
      fc.asyncProperty(fc.integer({ min: 1, max: 32 }), async (length) => {
        const sims = Array.from({ length }, () => new TmcSimulator());
        expect((await SpiBus.open(TmcSimulator.chain(sims))).length).toBe(length);
        expect(sims.flatMap(({ misuse }) => misuse)).toEqual([]);
      }),
      { numRuns: 10 },
    );
    const broken = three();
    broken[1].inject('noPower');
    expect(await failure(SpiBus.open(TmcSimulator.chain(broken)))).toMatch(/^NO_CHIP: .*end of the chain/);
    expect(await failure(SpiBus.open({ transfer: async (bytes) => bytes }))).toMatch(/straight to MISO/);
  });

  it('starts chained axes in one frame, and takes chips that are added and removed', async () => {
    const sims = three();
    const chain = TmcSimulator.chain(sims);
    const targetsPerFrame = [];
    const spi = await SpiBus.open({
      transfer(bytes) {
        targetsPerFrame.push(bytes.filter((byte, i) => i % 5 === 0 && byte === 0xad).length);
        return chain.transfer(bytes);
      },
    });
    const open = (position) => Tmc51x0.open({ ...BOARD, spi, chain: { position } });
    const [x, y, z] = await Promise.all(
      [0, 1, 2].map((position) => axisOn({ spi, chain: { position }, stealthChop: position === 1 })),
    );
    targetsPerFrame.length = 0;
    await spi.together(() => Promise.all([x.moveTo(1), y.moveTo(-2), z.moveTo(0)]));
    expect([targetsPerFrame.filter(Boolean), sims.map(({ position }) => position)]).toEqual([
      [2],
      [20, -40, 0],
    ]);

    expect(await failure(open(1))).toMatch(/^PIN_IN_USE/);
    expect(await failure(open(3))).toMatch(/no position 3 in a chain of 3/);
    await z.close();
    sims.push(new TmcSimulator());
    expect(await spi.detect()).toBe(4);
    await using added = await open(3);
    await Promise.all([added.moveTo(1), x.moveTo(2)]);
    expect(sims.map(({ position, misuse }) => [position, misuse.length])).toEqual([
      [40, 0],
      [-40, 0],
      [0, 0],
      [20, 0],
    ]);
  });
});

/** A wire on which `out` may change each datagram, and `back` each reply. Replies arrive a byte at a time. */
function noisy(sims, { out = (bytes) => bytes, back = (bytes) => bytes, echo = true } = {}) {
  const inner = TmcSimulator.uart(sims, { echo: false });
  const outer = new Duplex({
    read: () => undefined,
    write(bytes, _, done) {
      if (echo) outer.push(bytes);
      inner.write(out(Buffer.from(bytes)));
      done();
    },
  });
  inner.on('data', (reply) =>
    back(Buffer.from(reply)).forEach((byte) => process.nextTick(() => outer.push(Buffer.of(byte)))),
  );
  return outer;
}

const flipped = (bytes) => bytes.map((byte, i) => (i === 5 ? byte ^ 0x10 : byte));

describe('UART', () => {
  it.each([true, false])('retries lost writes and garbled replies (echo: %s)', async (echo) => {
    const sim = new TmcSimulator();
    let [writes, replies] = [0, 0];
    const out = (bytes) => (bytes.length === 8 && ++writes % 7 === 0 ? flipped(bytes) : bytes);
    const back = (bytes) =>
      ++replies % 11 === 0 ? flipped(bytes) : replies === 30 ? bytes.subarray(0, 5) : bytes;
    await using chip = await Tmc51x0.open({
      ...BOARD,
      microsteps: 16,
      acceleration: 500,
      uart: noisy([sim], { out, back, echo }),
    });
    await chip.moveTo(2);
    expect([sim.position, sim.peek('NODECONF'), sim.misuse]).toEqual([40, 0x200, []]);
    // This value is, byte for byte, the request that reads it.
    await chip.write('X_ENC', 0x05003995);
    expect(await chip.read('X_ENC')).toBe(0x05003995);
  });

  it('says so when nothing answers, writes do not arrive, or the stream has ended', async () => {
    const open = (uart, address = 0) => failure(Tmc51x0.open({ ...BOARD, uart, address }));
    expect(await open(TmcSimulator.uart([new TmcSimulator()]), 7)).toMatch(/^NO_CHIP: .*address 7/);
    const out = (bytes) => (bytes.length === 8 ? flipped(bytes) : bytes);
    expect(await open(noisy([new TmcSimulator()], { out }))).toMatch(/^BUS_ERROR: .*did not take a write/);
    expect(await open(TmcSimulator.uart([new TmcSimulator()]).destroy())).toMatch(/^BUS_ERROR: .*has ended/);
  });

  it("is not fooled by a TMC5130's torn readings", async () => {
    const sim = new TmcSimulator({ chip: 'TMC5130' });
    const other = new TmcSimulator({ chip: 'TMC5130' });
    // A valid reply for a count that is far off.
    await other.transfer(Uint8Array.of(0xa1, 0, 0xff, 0, 0));
    const wire = TmcSimulator.uart([other], { echo: false });
    wire.write(Buffer.from('050021dd', 'hex'));
    const torn = wire.read();
    let reads = 0;
    const x = await axisOn({
      uart: noisy([sim], { back: (bytes) => (bytes[2] === 0x21 && ++reads % 4 === 0 ? torn : bytes) }),
    });
    const seen = [];
    x.on('progress', ({ position }) => seen.push(position));
    await x.moveTo(1);
    expect([torn.length, reads > 8, Math.max(...seen), sim.position]).toEqual([8, true, 1, 20]);
  });

  it.each(CHIPS)('drives two %s that NAI tells apart', async (chip) => {
    const sims = [new TmcSimulator({ chip }), new TmcSimulator({ chip, nai: true })];
    const uart = TmcSimulator.uart(sims);
    const [x, y] = await Promise.all([0, 1].map((address) => axisOn({ uart, address })));
    await Promise.all([x.moveTo(1), y.moveTo(-2)]);
    expect(sims.map((sim) => [sim.position, sim.peek('NODECONF'), sim.misuse])).toEqual([
      [20, 0x200, []],
      [-40, 0x200, []],
    ]);
  });

  it('assigns addresses through NAI and NAO, and again after one chip has been reset', async () => {
    const sims = three();
    const uart = await UartBus.open(TmcSimulator.uart(sims, { daisy: true }));
    const addresses = await uart.assignAddresses(3);
    expect(addresses).toEqual([252, 250, 248]);
    const axes = await Promise.all(addresses.map((address) => axisOn({ uart, address })));
    await Promise.all(axes.map((axis, i) => axis.moveTo(i + 1)));
    sims[1].powerCycle();
    expect(await failure(axes[1].moveTo(9))).toMatch(/^BUS_ERROR: .*assignAddresses/);
    expect(await uart.assignAddresses(3)).toEqual(addresses);
    await Promise.all(axes.map((axis) => axis.moveBy(1)));
    expect(sims.map(({ position, misuse }) => [position, misuse])).toEqual([
      [40, []],
      [60, []],
      [80, []],
    ]);
    expect(axes.map(({ positionKnown }) => positionKnown)).toEqual([true, false, true]);
    expect(await failure(uart.assignAddresses(4))).toMatch(/^NO_CHIP: Chip 4 of 4/);
  });
});
