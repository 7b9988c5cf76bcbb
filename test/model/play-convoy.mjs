// Plays a seed's convoy on a client of its own, and then sees that every connection is free again.
import { convoyAfter } from './convoy.mjs';
import { dispatcherOf } from './dispatcher.mjs';
import { scenarioOf } from './scenario.mjs';

/** The milliseconds after which relays that hold all of a dispatcher's connections fail. */
const STARVED_IN_DISPATCHER = 30_000;

/** Resolves with the name and outcome of each call. `playOne` makes and judges one. */
export async function playConvoy(seed, stage, playOne) {
  const { calls, after } = convoyAfter(seed) ?? {};
  if (!calls) return [];
  const shared = scenarioOf(after);
  const { maxConnections, convoy } = shared;
  const { dispatcher, close } = dispatcherOf(shared, stage.ca) ?? {};
  const client = stage.lib.createClient(
    maxConnections && {
      maxConnections,
      headers: { 'x-socket-limit': `${calls[0]} ${maxConnections}` },
      // This is how long a starved call waits.
      connectTimeout: convoy.relaysMayFill ? 2 * stage.readTimeout : undefined,
    },
  );
  // Relays that starve their own sources fail one after another.
  const deadline =
    stage.deadline + (convoy.relaysMayFill && dispatcher ? calls.length * STARVED_IN_DISPATCHER : 0);
  const playCall = (name) => playOne(name, scenarioOf(name), client, { ...stage, dispatcher, deadline });
  try {
    const outcomes = await Promise.all(calls.map(playCall));
    // A call that hangs still holds its connections, and has been reported.
    if (outcomes.some(([, outcome]) => outcome === 'hung')) return outcomes;
    return [...outcomes, await playCall(after)];
  } finally {
    await client.close();
    await close?.();
  }
}
