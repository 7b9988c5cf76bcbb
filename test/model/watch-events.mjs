// Holds the events of every call to the rules that the manual gives for them.
import { readFileSync } from 'node:fs';

const manual = readFileSync(new URL('../../docs/reference/events.md', import.meta.url), 'utf8');
const REASONS = new Set(manual.slice(manual.indexOf('## Reasons')).match(/(?<=^- `)[a-z-]+(?=`)/gm));

/** Every token in the model starts with this word, and these are the queries that it uses. */
const SECRETS = /secret|token=|until=/;

function checkEvent(event, earlier, complain) {
  const { type, reason, call, requests } = event;
  const json = JSON.stringify(event);
  if (earlier.at(-1)?.type === 'end') complain(`an event came after the end: ${json}`);
  if (SECRETS.test(json) || event.url.includes('?')) complain(`an event holds a secret: ${json}`);
  if (call !== (earlier[0] ?? event).call) complain(`an event has another call's number: ${json}`);
  if (['retry', 'fallback', 'restart'].includes(type) && !REASONS.has(reason))
    complain(`an event has a reason that the manual lacks: ${json}`);
  if (type === 'end' && requests !== earlier.filter((other) => other.type === 'request').length)
    complain(`the end counts other requests than were told: ${json}`);
}

/**
 * The four functions, with a listener on each call. `log` gets the events of those that fetch, and `close` closes a reader
 * that they returned.
 */
export function watchEvents(api, complain) {
  const log = [];
  const endChecks = new WeakMap();

  async function watched(name, start, options) {
    const events = [];
    const expectEnd = () => events.at(-1)?.type === 'end' || complain('a call was over with no end event');
    function onEvent(event) {
      checkEvent(event, events, complain);
      events.push(event);
      if (name !== 'uploadParts') log.push(event);
      options.onEvent?.(event);
    }
    try {
      const result = await start({ ...options, onEvent });
      if ('readAt' in result) endChecks.set(result, expectEnd);
      else expectEnd();
      return result;
    } catch (error) {
      expectEnd();
      if (events.at(-1)?.type === 'end' && !events.at(-1).error) complain('a failure ended as a success');
      throw error;
    }
  }

  const watching =
    (name) =>
    (...args) =>
      watched(name, (options) => api[name](...args.slice(0, -1), options), args.at(-1));
  return {
    ...Object.fromEntries(['open', 'download', 'part', 'uploadParts'].map((name) => [name, watching(name)])),
    close: (io) => io.close().then(endChecks.get(io)),
    log,
  };
}
