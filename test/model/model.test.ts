import * as lib from 'chunked-io';
import { expect, onTestFinished, test } from 'vitest';
import { testCertificate } from '../../scripts/servers.mjs';
import { clock, folder, using } from '../support/data.js';
import { describeFault, play, writeFiles } from './play.mjs';
import { mustFinish, scenarioOf } from './scenario.mjs';
import { startQuirkyServer } from './server/quirky-server.mjs';

const CALLS = Number(process.env.MODEL_CALLS ?? 600);
const LANES = 40;
const DEADLINE = 60_000;
const seeds = Array.from({ length: CALLS }, (_, index) => `${process.env.SEED ?? 1}-${index}`);

test(
  'whatever a server’s quirks and faults, every byte is true, limits hold, and shortcuts never cost the file',
  { timeout: 2 * DEADLINE + 50 * CALLS },
  async () => {
    const faults = [];
    const complain = (seed, text) => void faults.push(describeFault(seed, text));
    const certificate = await testCertificate();
    const { origins, close } = await startQuirkyServer(certificate, complain);
    onTestFinished(close);
    const stage = {
      lib,
      origins,
      ca: certificate.ca,
      folder: folder(),
      tmpDir: folder(),
      now: () => clock.now(),
      readTimeout: 1500,
      deadline: DEADLINE,
      complain,
    };
    await writeFiles(stage.folder);
    const client = using(lib.createClient());
    const outcomes = [];
    const unplayed = seeds.values();
    async function lane() {
      for (const seed of unplayed) outcomes.push(...(await play(seed, client, stage)));
    }
    await Promise.all(Array.from({ length: LANES }, lane));
    expect(faults).toEqual([]);
    // A library that failed every call would hand over no wrong byte either.
    expect(outcomes.filter((outcome) => outcome === 'right').length).toBeGreaterThan(outcomes.length * 0.7);
    expect(seeds.map(scenarioOf).filter(mustFinish).length).toBeGreaterThan(CALLS / 10);
  },
);
