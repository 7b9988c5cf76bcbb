// Checks a list of ranges and their URLs, whole or partial.
import { integer, record, wrongValue } from '../../base/arguments.js';
import { SizeMismatchError, TooLargeError } from '../../base/errors.js';
import { destinationOf, extrasOf } from './destination.js';
import type { ListedPart, UploadSettings } from '../options.js';
import type { PartLayout, PlannedPart } from './planned-part.js';

function destinationIn(entry: ListedPart, name: string, capacity: number): PlannedPart['destination'] {
  const { url, headers, skip } = entry;
  if (typeof url !== 'function') return destinationOf({ url, headers, skip }, name, capacity);
  const listed = extrasOf(entry, name, capacity);
  return {
    ask: url,
    check: (given, { size }) => destinationOf(given, `the result of ${name}.url()`, size, listed),
  };
}

/** `end` is where the entry before it ends. */
function checkStart(name: string, from: number, end: number, partial: boolean): void {
  if (from < end)
    throw wrongValue(name, `${partial ? 'at least ' : ''}${end}, as ranges ascend with no overlap`, from);
  if (from > end && !partial)
    throw wrongValue(name, `${end}, to leave no gap (for only some of the parts, set partial: true)`, from);
}

function numberOf(entry: ListedPart, name: string, before: number): number {
  const number = integer(`${name}.number`, entry.number, 1);
  if (number > before) return number;
  throw wrongValue(`${name}.number`, `above ${before}, as numbers ascend and don't repeat`, number);
}

export function listedLayout(
  list: readonly ListedPart[],
  size: number | undefined,
  { partial, maxParts }: UploadSettings,
): PartLayout {
  if (list.length === 0 && !partial)
    throw new RangeError('targets must list at least one range, got an empty array');
  let [end, number] = [0, 0];
  const parts = list.map((entry, index): PlannedPart => {
    const name = `targets[${index}]`;
    const from = integer(`${name}.from`, record(name, entry).from);
    checkStart(`${name}.from`, from, end, partial);
    if (size !== undefined && from > 0 && from >= size)
      throw wrongValue(`${name}.from`, `within the source's ${size} bytes`, from);
    number = partial ? numberOf(entry, name, number) : index + 1;
    // An empty source is one empty part, which a service may write as 0 to -1.
    const mayBeEmpty = list.length === 1 && from === 0 && !(partial && size);
    end = integer(`${name}.to`, entry.to, mayBeEmpty ? -1 : from) + 1;
    const capacity = Math.min(end, size ?? end) - from;
    return { number, from, capacity, destination: destinationIn(entry, name, capacity) };
  });
  if (size !== undefined && end < size && !partial) {
    const expected = `at least ${size - 1}, the source's last byte (for only some of the parts, set partial: true)`;
    throw wrongValue(`targets[${list.length - 1}].to`, expected, end - 1);
  }
  if (list.length > maxParts) {
    const facts = { limit: list[maxParts]?.from as number, size: size ?? end };
    throw new TooLargeError(`targets lists ${list.length} parts, but maxParts is ${maxParts}`, facts);
  }
  const mismatch = (fault: string, actual: number): SizeMismatchError =>
    new SizeMismatchError(`targets lists ranges for ${end} bytes, but the source ${fault}`, {
      expected: end,
      actual,
    });
  const byNumber = new Map(parts.map((part) => [part.number, part]));
  const last = parts.at(-1);
  return {
    total: size === undefined && last ? undefined : parts.reduce((sum, { capacity }) => sum + capacity, 0),
    partial,
    last,
    at: (index) => parts[index],
    numbered: (number) => byNumber.get(number),
    tooLong: (offset) => mismatch('has more', offset + 1),
    checkEnd(part, actual) {
      if (part !== last || (part.from > 0 && actual <= part.from))
        throw mismatch(`ended after ${actual}`, actual);
    },
  };
}
