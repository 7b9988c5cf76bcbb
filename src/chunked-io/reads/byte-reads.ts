// The methods that read bytes or move the position: read, peek, seek, readAt and their kin.
import { isUint8Array } from 'node:util/types';
import { bound, integer, oneOf, wrongType, wrongValue } from '../../base/arguments.js';
import { EOFError } from '../../base/errors.js';
import type { Steps } from '../state/call-queue.js';
import type { Cursor } from '../state/cursor.js';

export function* read(cursor: Cursor, length: number | undefined): Steps<Buffer | null> {
  const count = yield* cursor.need(length === undefined ? Infinity : integer('length', length));
  return count === 0 && length ? null : cursor.take(count);
}

export function* readPartial(cursor: Cursor, max: number | undefined): Steps<Buffer> {
  const most = bound('max', max, Infinity);
  if (most > 0 && (yield* eof(cursor))) throw new EOFError(`No byte is left at offset ${cursor.position}`);
  return cursor.takeView(Math.min(most, cursor.available));
}

export function* readExactly(cursor: Cursor, length: number): Steps<Buffer> {
  const count = yield* cursor.need(integer('length', length));
  if (count === length) return cursor.take(count);
  throw new EOFError(`readExactly(${length}) found only ${count} bytes left at offset ${cursor.position}`);
}

export function* readInto(cursor: Cursor, buffer: Uint8Array): Steps<number> {
  if (!isUint8Array(buffer)) throw wrongType('buffer', 'a Uint8Array', buffer);
  const count = yield* cursor.need(buffer.length);
  cursor.bytes.copy(buffer, 0, cursor.start, cursor.start + count);
  cursor.skip(count);
  return count;
}

export function* peek(cursor: Cursor, length: number): Steps<Buffer> {
  return cursor.copy(yield* cursor.need(integer('length', length)));
}

export function* eof(cursor: Cursor): Steps<boolean> {
  return (yield* cursor.need(1)) === 0;
}

export function* seek(cursor: Cursor, offset: number, whence: string): Steps<number> {
  integer('offset', offset, -Infinity);
  let origin = oneOf('whence', whence, ['set', 'cur', 'end']) === 'cur' ? cursor.position : 0;
  if (whence === 'end') {
    const { backing } = cursor;
    if (backing.kind === 'stream' && backing.size === undefined) {
      cursor.requireRewindable('Seeking from the end of an unknown size');
      yield backing.findEnd(-offset);
    }
    origin = backing.size as number;
  }
  const position = origin + offset;
  if (position < 0 || !Number.isSafeInteger(position)) {
    throw wrongValue('offset', `from ${0 - origin} to ${Number.MAX_SAFE_INTEGER - origin}`, offset);
  }
  cursor.moveTo(position);
  return position;
}
