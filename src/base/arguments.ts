// Checks of a caller's arguments, with messages that name the fault and repeat no secret.
import { util } from './builtins.js';

/** A value as an error message shows it. An object is only named and a URL cut short, because they may hold secrets. */
export function quote(value: unknown): string {
  if (typeof value === 'string' && value.includes('://'))
    return util().inspect(`${value.slice(0, Math.min(32, value.indexOf('://')))}://…`);
  if (typeof value !== 'object' || value === null) return util().inspect(value, { maxStringLength: 80 });
  return util().inspect(value, { depth: -1, customInspect: false, maxArrayLength: 0 }).slice(0, 80);
}

export function wrongType(name: string, expected: string, value: unknown): TypeError {
  return new TypeError(`${name} must be ${expected}, got ${quote(value)}`);
}

export function wrongValue(name: string, expected: string, value: unknown): RangeError {
  return new RangeError(`${name} must be ${expected}, got ${quote(value)}`);
}

/** A safe integer of at least `least`. */
export function integer(name: string, value: unknown, least: number = 0): number {
  if (Number.isSafeInteger(value) && (value as number) >= least) return value as number;
  const expected = least === -Infinity ? 'an integer' : `an integer of at least ${least}`;
  throw (typeof value === 'number' ? wrongValue : wrongType)(name, expected, value);
}

/** An optional limit: an integer, or `Infinity` for none. */
export function bound(name: string, value: unknown, fallback: number, least: number = 0): number {
  if (value === undefined) return fallback;
  return value === Infinity ? Infinity : integer(name, value, least);
}

/** The longest delay that a timer holds. A longer one would fire at once. */
const MAX_DELAY = 2 ** 31 - 1;

/** Optional milliseconds, which may be fractional. What no timer can hold becomes `Infinity`. */
export function duration(name: string, value: unknown, fallback: number): number {
  if (value === undefined) return fallback;
  if (typeof value === 'number' && value >= 0) return value > MAX_DELAY ? Infinity : value;
  throw (typeof value === 'number' ? wrongValue : wrongType)(name, 'milliseconds, at least 0', value);
}

/** Passes `undefined`, or a value of the given `typeof`. */
export function optional<T>(name: string, value: T, type: 'boolean' | 'string' | 'function'): T {
  if (value === undefined || typeof value === type) return value;
  throw wrongType(name, `a ${type}`, value);
}

export function oneOf<const T extends string>(name: string, value: unknown, choices: readonly T[]): T {
  if (choices.includes(value as T)) return value as T;
  throw (typeof value === 'string' ? wrongValue : wrongType)(name, choices.map(quote).join(' or '), value);
}

/** An object of named values, such as options. */
export function record<T extends object>(name: string, value: T): T {
  if (typeof value === 'object' && value !== null && !Array.isArray(value)) return value;
  throw wrongType(name, 'an object', value);
}

/** `signals`, and with them the `signal` option if it is given. */
export function withSignal(
  signals: readonly AbortSignal[],
  value: AbortSignal | undefined,
): readonly AbortSignal[] {
  if (value === undefined) return signals;
  if (typeof value?.addEventListener === 'function') return [...signals, value];
  throw wrongType('signal', 'an AbortSignal', value);
}

/** Options without those that are `undefined`, ready to be laid over defaults. */
export function definedOnly<T extends object>(options: T): Partial<T> {
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined)) as Partial<T>;
}
