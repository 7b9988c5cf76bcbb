/** Gathers a call's events. Spread `options` into the call's own. */
export function listening() {
  const events = [];
  const ofType = (...types) => events.filter(({ type }) => types.includes(type));
  return {
    events,
    ofType,
    options: { onEvent: (event) => events.push(event) },
    /** The reason of each fallback, with repeats. */
    fallbacks: () => ofType('fallback').map(({ reason }) => reason),
    /** Each decision as "type reason", without repeats. */
    decisions: () => [
      ...new Set(
        ofType('retry', 'resume', 'fallback', 'restart').map(({ type, reason }) =>
          [type, reason].join(' ').trim(),
        ),
      ),
    ],
  };
}
