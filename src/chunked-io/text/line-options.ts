// The options of gets() and lines(), and their checked form.
import { bound, optional, record, wrongType } from '../../base/arguments.js';

/** The options form of {@link ChunkedIO.gets}. */
export interface GetsOptions {
  /** Default `'\n'`. `null` reads to the end, and `''` reads a paragraph. */
  separator?: string | null | undefined;
  /** The most bytes to read, stretched to finish a character. */
  limit?: number | undefined;
  /** Drops the separator, and with `'\n'` a `'\r'` before it. Default `false`. */
  chomp?: boolean | undefined;
}

/** How {@link ChunkedIO.lines}, {@link ChunkedIO.lineBatches} and {@link ChunkedIO.eachLine} cut text. */
export interface LinesOptions {
  /** By default a line ends at `\n`, `\r\n` or a lone `\r`. A value means what it does for `gets`. */
  separator?: string | null | undefined;
  /** Default `true`: the line's end is left off. */
  chomp?: boolean | undefined;
}

/** How to cut one line. A `separator` of `undefined` stands for any line end. */
export interface LineRule {
  readonly separator: string | null | undefined;
  readonly limit: number;
  readonly chomp: boolean;
}

export const PLAIN_GETS: LineRule = { separator: '\n', limit: Infinity, chomp: false };

function checkedSeparator(separator: unknown): string | null | undefined {
  if (separator === undefined || separator === null || typeof separator === 'string') return separator;
  throw wrongType('separator', 'a string or null', separator);
}

export function getsRule(first: unknown, second: number | undefined): LineRule {
  let options: GetsOptions = { separator: first as string, limit: second };
  if (typeof first === 'number' && second === undefined) options = { limit: first };
  else if (
    typeof first === 'object' &&
    first !== null &&
    !(Symbol.iterator in first || first instanceof RegExp)
  ) {
    options = first;
  }
  const separator = checkedSeparator(options.separator);
  return {
    separator: separator === undefined ? '\n' : separator,
    limit: bound('limit', options.limit, Infinity),
    chomp: optional('chomp', options.chomp, 'boolean') ?? false,
  };
}

export function linesRule(options: LinesOptions): LineRule {
  return {
    separator: checkedSeparator(record('options', options).separator),
    limit: Infinity,
    chomp: optional('chomp', options.chomp, 'boolean') ?? true,
  };
}
