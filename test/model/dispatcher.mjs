// The dispatcher that a scenario's caller brings, if any.
import { Agent, RetryAgent, buildConnector } from 'undici';
import { sleep } from './time/clock.mjs';

/** Returns it with a function to `close` it. Its first connection is quick, and each later one takes `connectTime`. */
export function dispatcherOf({ dispatcher: kind, connectTime, convoy }, ca) {
  if (kind === 'none') return undefined;
  // undici's own timeout would run on the real clock.
  const connectNow = buildConnector({ ca, timeout: 0 });
  let connections = 0;
  function connect(options, done) {
    if (connections++ === 0 || !connectTime) connectNow(options, done);
    else void sleep(connectTime).then(() => connectNow(options, done));
  }
  const agent = new Agent({ connect, connections: kind === 'capped' ? (convoy?.cap ?? 1) : undefined });
  // Like `ProxyAgent`, a `RetryAgent` has no figures that tell connecting from queueing.
  const dispatcher = kind === 'opaque' ? new RetryAgent(agent, { maxRetries: 0, statusCodes: [] }) : agent;
  return { dispatcher, close: () => agent.destroy() };
}
