// Changes the message of an error that has been made already.

/** The stack quotes the message, so it changes too. */
export function reword<Failure extends Error>(error: Failure, message: string): Failure {
  const stack = error.stack?.replace(error.message, () => message);
  return Object.assign(error, { message, stack });
}
