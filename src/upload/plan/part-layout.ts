// Which bytes each part of an upload has, and where it goes.
import { wrongType } from '../../base/arguments.js';
import { TooLargeError } from '../../base/errors.js';
import { parseTarget, type Target } from '../../http/url.js';
import { destinationOf, type Destination } from './destination.js';
import { listedLayout } from './listed-layout.js';
import type { PartRequest, TargetFunction, UploadSettings, UploadTargets } from '../options.js';
import type { PartLayout, PlannedPart } from './planned-part.js';

const DEFAULT_PART_SIZE = 8 * 2 ** 20;

/** One part with the whole source. */
function singleLayout(target: Target, size: number | undefined): PartLayout {
  const destination: Destination = { target, headers: {}, skip: 0 };
  const only: PlannedPart = { number: 1, from: 0, capacity: size ?? Infinity, destination };
  return {
    total: size,
    partial: false,
    at: (index) => (index === 0 ? only : undefined),
    numbered: (number) => (number === 1 ? only : undefined),
    tooLong: (offset) => new RangeError(`The source has more than its ${offset} bytes`),
    checkEnd() {},
  };
}

function functionLayout(ask: TargetFunction, size: number | undefined, settings: UploadSettings): PartLayout {
  const { maxParts } = settings;
  const partSize = settings.partSize ?? Math.max(DEFAULT_PART_SIZE, Math.ceil((size ?? 0) / maxParts));
  const limit = partSize * maxParts;
  const tooMany = (least: number): TooLargeError =>
    new TooLargeError(
      `At least ${least} bytes need more than maxParts, ${maxParts}, at ${partSize} bytes each: raise partSize`,
      { limit, size: least },
    );
  if (size !== undefined && size > limit) throw tooMany(size);
  const destination = {
    ask,
    check: (given: Awaited<ReturnType<TargetFunction>>, part: Pick<PartRequest, 'size'>) =>
      destinationOf(given, 'the result of targets()', part.size),
  };
  function numbered(number: number): PlannedPart | undefined {
    const from = (number - 1) * partSize;
    const capacity = Math.min(partSize, (size ?? limit) - from);
    // An empty source is one empty part.
    return capacity > 0 || number === 1 ? { number, from, capacity, destination } : undefined;
  }
  return {
    total: size,
    partial: false,
    at: (index) => numbered(index + 1),
    numbered,
    tooLong: (offset) => tooMany(offset + 1),
    checkEnd() {},
  };
}

export function misfit(number: number, size: number, planned: number | undefined): RangeError {
  const plan = planned === undefined ? 'the source has no such part' : `the plan gives it ${planned}`;
  return new RangeError(
    `completed has part ${number} with size ${size}, but ${plan}: has partSize or the source changed?`,
  );
}

function checkCompleted(layout: PartLayout, size: number | undefined, { completed }: UploadSettings): void {
  const highest = [...completed.keys()].reduce((a, b) => Math.max(a, b), 0);
  for (const { number, size: stored } of completed.values()) {
    const planned = layout.numbered(number);
    // A partial list says nothing of the other parts.
    if (!planned && layout.partial) continue;
    if (!planned) throw misfit(number, stored, undefined);
    const mayBeLast = layout.last ? planned === layout.last : number === highest;
    const mayBeShort = size === undefined && mayBeLast;
    if (stored > planned.capacity || (stored < planned.capacity && !mayBeShort))
      throw misfit(number, stored, planned.capacity);
  }
}

function anyLayout(targets: UploadTargets, size: number | undefined, settings: UploadSettings): PartLayout {
  if (typeof targets === 'function') return functionLayout(targets, size, settings);
  if (typeof targets === 'string' || targets instanceof URL) return singleLayout(parseTarget(targets), size);
  if (!Array.isArray(targets)) throw wrongType('targets', 'a URL, an array or a function', targets);
  return listedLayout(targets, size, settings);
}

/** Checks all that can be known before a byte is sent. */
export function layoutOf(
  targets: UploadTargets,
  size: number | undefined,
  settings: UploadSettings,
): PartLayout {
  const layout = anyLayout(targets, size, settings);
  checkCompleted(layout, size, settings);
  return layout;
}
