// How long each part of an upload is, and which URL it goes to.
import { integer, record, wrongType, wrongValue } from '../base/arguments.js';
import { SizeMismatchError, TooLargeError } from '../base/errors.js';
import { headerRecord, type HeaderRecord } from '../http/headers/request-headers.js';
import { parseTarget, type Target } from '../http/url.js';
import type { ListedTarget, PartRequest, TargetFunction, UploadSettings, UploadTarget } from './options.js';

const DEFAULT_PART_SIZE = 8 * 2 ** 20;

/** A target, checked. */
export interface Destination {
  readonly target: Target;
  readonly headers: HeaderRecord;
  readonly skip: number;
}

/** How a source is cut into parts, and where each goes. */
export interface PartLayout {
  /** The number of parts, where that is fixed in advance. */
  readonly count: number | undefined;
  /** Where the first part goes, if that is known in advance. */
  readonly firstTarget?: Target | undefined;
  /** Each try gets a new URL, so a refused signature is worth another. */
  readonly signsAfresh: boolean;
  /** The most bytes that a part takes, which is 0 past the last one. */
  capacity(number: number): number;
  /** The error for a source that has bytes left at `offset`, after the last part. */
  tooLong(offset: number): Error;
  /** Throws unless the source may end after `size` bytes, in part `number`. */
  checkEnd(number: number, size: number): void;
  /** Asks where a part goes. The answer is unchecked. */
  locate(part: PartRequest): ReturnType<TargetFunction>;
}

export function destinationOf(given: string | URL | UploadTarget, name: string, size: number): Destination {
  const {
    url,
    headers,
    skip = 0,
  }: UploadTarget = typeof given === 'string' || given instanceof URL ? { url: given } : record(name, given);
  if (integer(`${name}.skip`, skip) > size)
    throw wrongValue(`${name}.skip`, `at most the part's ${size} bytes (cap it with Math.min)`, skip);
  return { target: parseTarget(url, `${name}.url`), headers: headerRecord(headers), skip };
}

function listLayout(list: readonly ListedTarget[], size: number | undefined, maxParts: number): PartLayout {
  if (list.length === 0) throw new RangeError('targets must list at least one range, got an empty array');
  let end = 0;
  const parts = list.map((entry, index) => {
    const name = `targets[${index}]`;
    const { url, headers, skip } = record(name, entry);
    const from = integer(`${name}.from`, entry.from);
    if (from !== end)
      throw wrongValue(`${name}.from`, `${end}, to leave no ${from > end ? 'gap' : 'overlap'}`, from);
    if (size !== undefined && index > 0 && from >= size)
      throw wrongValue(`${name}.from`, `within the source's ${size} bytes`, from);
    // An empty source is one empty part, which a service may write as 0 to -1.
    end = integer(`${name}.to`, entry.to, list.length === 1 ? -1 : from) + 1;
    const capacity = Math.min(end, size ?? end) - from;
    const { target } = destinationOf(entry, name, capacity);
    return { url, headers, skip, capacity, target };
  });
  if (size !== undefined && end < size) {
    throw wrongValue(
      `targets[${list.length - 1}].to`,
      `at least ${size - 1}, the source's last byte`,
      end - 1,
    );
  }
  if (list.length > maxParts) {
    const limit = list[maxParts]?.from as number;
    throw new TooLargeError(`targets lists ${list.length} parts, but maxParts is ${maxParts}`, {
      limit,
      size: size ?? end,
    });
  }
  const mismatch = (fault: string, actual: number): SizeMismatchError =>
    new SizeMismatchError(`targets lists ranges for ${end} bytes, but the source ${fault}`, {
      expected: end,
      actual,
    });
  return {
    count: list.length,
    firstTarget: parts[0]?.target,
    signsAfresh: false,
    capacity: (number) => parts[number - 1]?.capacity ?? 0,
    tooLong: (offset) => mismatch('has more', offset + 1),
    checkEnd(number, actual) {
      if (number < list.length) throw mismatch(`ended after ${actual}`, actual);
    },
    locate: ({ number }) => parts[number - 1] as UploadTarget,
  };
}

function functionLayout(
  locate: TargetFunction,
  size: number | undefined,
  settings: UploadSettings,
): PartLayout {
  const { maxParts } = settings;
  const partSize = settings.partSize ?? Math.max(DEFAULT_PART_SIZE, Math.ceil((size ?? 0) / maxParts));
  const limit = partSize * maxParts;
  const tooMany = (least: number): TooLargeError =>
    new TooLargeError(
      `At least ${least} bytes need more than maxParts, ${maxParts}, at ${partSize} bytes each: raise partSize`,
      {
        limit,
        size: least,
      },
    );
  if (size !== undefined && size > limit) throw tooMany(size);
  return {
    count: size === undefined ? undefined : Math.max(1, Math.ceil(size / partSize)),
    signsAfresh: true,
    capacity: (number) => Math.max(0, Math.min(partSize, (size ?? limit) - (number - 1) * partSize)),
    tooLong: (offset) => tooMany(offset + 1),
    checkEnd() {},
    locate,
  };
}

export function misfit(number: number, size: number, planned: number | undefined): RangeError {
  const plan = planned === undefined ? 'the source has no such part' : `the plan gives it ${planned}`;
  return new RangeError(
    `completed has part ${number} with size ${size}, but ${plan}: has partSize or the source changed?`,
  );
}

/** Checks all that can be known before a byte is sent. */
export function layoutOf(
  targets: readonly ListedTarget[] | TargetFunction,
  size: number | undefined,
  settings: UploadSettings,
): PartLayout {
  if (typeof targets !== 'function' && !Array.isArray(targets)) {
    throw wrongType('targets', 'an array or a function', targets);
  }
  const layout =
    typeof targets === 'function'
      ? functionLayout(targets, size, settings)
      : listLayout(targets, size, settings.maxParts);
  const highest = [...settings.completed.keys()].reduce((a, b) => Math.max(a, b), layout.count ?? 0);
  for (const { number, size: stored } of settings.completed.values()) {
    if (number > (layout.count ?? settings.maxParts)) throw misfit(number, stored, undefined);
    const capacity = layout.capacity(number);
    const mayBeShort = size === undefined && number === highest;
    if (stored > capacity || (stored < capacity && !mayBeShort)) throw misfit(number, stored, capacity);
  }
  return layout;
}
