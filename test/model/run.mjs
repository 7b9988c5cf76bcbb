// npm run model [-- COUNT [SEED]] [--build COMMIT] [--only SEED-INDEX]: plays seeds by the model's own rules,
// and compares them with the earlier releases. `--only` plays one, and shows its requests.
import { parseArgs } from 'node:util';
import { COMMITS, isInHistory } from '../support/builds.mjs';
import { compare, seedsOf } from './comparison/compare.mjs';
import { RELEASES, knowsAllOf } from './comparison/releases.mjs';
import { describeFault, scenarioOf } from './scenario.mjs';
import { startPlayer } from './start-player.mjs';

/** The server remembers only so many seeds. */
const BATCH = 2000;
/** For each kind of fault, so many calls are shown in full. */
const FAULTS_SHOWN = 2;

const options = { build: { type: 'string' }, only: { type: 'string' } };
const { values, positionals } = parseArgs({ options, allowPositionals: true });
const [count = 2000, seed = 1] = positionals.map(Number);
const seeds = values.only ? [values.only] : Array.from({ length: count }, (_, index) => `${seed}-${index}`);
if (!(seeds.length > 0)) throw new Error('The count of seeds must be a positive number');
for (const release of RELEASES)
  if (!isInHistory(COMMITS[release])) throw new Error(`Release ${release} is not in the git history`);

function showRequests(label, { name, outcome, requests }) {
  console.log(`  ${name} ${label}: ${outcome}`);
  for (const { at, request, status = 'no reply', fault = '' } of requests)
    console.log(`    ${Math.round(at - requests[0].at)} ms: ${request} -> ${status} ${fault}`);
}

/** The calls that broke a rule, by their plot and the rule. */
const broken = new Map();

function fault(name, text, showMore) {
  const kind = `${scenarioOf(name).plot ?? 'no plot'}: ${text.replace(/(?<!release [\d.]*)\d+/g, 'N').split(':')[0]}`;
  const names = broken.get(kind) ?? broken.set(kind, []).get(kind);
  if (names.includes(name) || names.push(name) > FAULTS_SHOWN) return;
  console.log(describeFault(name, text));
  showMore?.();
}

async function playByOwnRules(batch, player) {
  const { calls, faults, leftOver } = await player.play(batch);
  const showCall = (name) => calls.forEach((call) => call.name === name && showRequests('here', call));
  for (const { seed: name, text } of faults) fault(name, text, () => showCall(name));
  if (leftOver.length > 0) broken.set('files are left over', leftOver);
  if (values.only && faults.length === 0) calls.forEach(({ name }) => showCall(name));
  return calls;
}

const excused = { oneTry: [], spentToken: [], overtaken: [], unlucky: [], unsteady: [] };

/** A call that has ended right, with options that the release knew, has nothing to lose by the comparison. */
async function compareWith(calls, sides) {
  const inDoubt = ({ name, outcome }) => outcome !== 'right' || !knowsAllOf(sides.release, scenarioOf(name));
  const { regressions, ...rest } = await compare(seedsOf(calls.filter(inDoubt)), sides);
  for (const [why, losses] of Object.entries(rest)) excused[why].push(...losses.map(({ name }) => name));
  for (const { name, rule, earlier, current } of regressions)
    fault(name, `against release ${sides.release}, ${rule}`, () => {
      showRequests(`on ${sides.release}`, earlier);
      showRequests('here', current);
    });
}

const players = [];
async function start(commit) {
  players.push(await startPlayer(commit));
  return players.at(-1);
}

try {
  const own = await start(values.build);
  const pairs = [];
  for (const release of RELEASES) {
    const sides = { release, tested: await start(values.build), reference: await start(COMMITS[release]) };
    pairs.push(sides);
  }
  // Each batch is compared while the next is played.
  let calls = [];
  for (let from = 0; from < seeds.length || calls.length > 0; from += BATCH) {
    const comparisons = pairs.map((sides) => compareWith(calls, sides));
    [calls] = await Promise.all([playByOwnRules(seeds.slice(from, from + BATCH), own), ...comparisons]);
    if (from > 0) console.log(`${Math.round(process.uptime())} s: ${Math.min(from, seeds.length)} seeds`);
  }
} finally {
  await Promise.all(players.map((player) => player.stop()));
}

const listed = (names) => `${names.length} (${names.slice(0, 5).join(', ')})`;
console.log(
  `Losses to a fault or the deadline on the one try that gets round a 400: ${listed(excused.oneTry)}`,
);
console.log(`Losses to a token whose last use was the check of an HTML range: ${listed(excused.spentToken)}`);
console.log(`Losses to a change of the file that the release did not meet: ${listed(excused.overtaken)}`);
console.log(`Losses to a fault that the release did not meet: ${listed(excused.unlucky)}`);
console.log(`Losses that did not recur: ${listed(excused.unsteady)}`);
for (const kind of [...broken.keys()].sort()) console.log(`${kind}: ${listed(broken.get(kind))}`);
console.log(broken.size > 0 ? 'The model failed' : 'The model passed');
process.exitCode = broken.size > 0 ? 1 : 0;
