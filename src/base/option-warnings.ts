// Warns of an option that is ignored although its name shows what was meant. Other unknown keys may be the
// caller's own, and stay silent.

const warned = new Set<string>();

const plainly = (name: string): string => name.toLowerCase().replace(/[_-]/g, '');

/** Gives each warning once in a process. */
export function warnOfIgnored(name: string, advice: string): void {
  const message = `chunked-io ignores the option ${name}: ${advice}`;
  if (!warned.has(message)) process.emitWarning(message, { code: 'CHUNKED_IO_UNKNOWN_OPTION' });
  warned.add(message);
}

/**
 * Makes a check for one set of options. `names` are theirs, and also catch a slip of case or underscore.
 * `advice` says what to do about names from other libraries, and continues "The option is ignored: ".
 */
export function optionWarner(
  names: readonly string[],
  advice: Record<string, string> = {},
  prefix: string = '',
): (options: object) => void {
  const known = new Set(names);
  const meant = new Map([
    ...names.map((name) => [plainly(name), `write ${prefix}${name}`] as const),
    ...Object.entries(advice).map(([name, text]) => [plainly(name), text] as const),
  ]);
  return (options) => {
    for (const key in options) {
      const text = known.has(key) ? undefined : meant.get(plainly(key));
      if (text && options[key as keyof object] !== undefined) warnOfIgnored(prefix + key, text);
    }
  };
}
