import { expect, onTestFinished, test } from 'vitest';
import { describeFault, mustFinish, scenarioOf } from './scenario.mjs';
import { startPlayer } from './start-player.mjs';

const CALLS = Number(process.env.MODEL_CALLS ?? 600);
const seeds = Array.from({ length: CALLS }, (_, index) => `${process.env.SEED ?? 1}-${index}`);

test(
  'whatever a server’s quirks and faults, every byte is true, limits hold, and shortcuts never cost the file',
  // A call that hangs is caught on the model's clock, so this need only outlast the busiest machine.
  { timeout: 300_000 + 500 * CALLS },
  async () => {
    const player = await startPlayer();
    onTestFinished(player.stop);
    const { calls, faults, leftOver } = await player.play(seeds);
    expect(faults.map(({ seed, text }) => describeFault(seed, text))).toEqual([]);
    expect(leftOver).toEqual([]);
    // A library that failed every call would hand over no wrong byte either.
    expect(calls.filter(({ outcome }) => outcome === 'right').length).toBeGreaterThan(calls.length * 0.7);
    expect(seeds.map(scenarioOf).filter(mustFinish).length).toBeGreaterThan(CALLS / 10);
  },
);
