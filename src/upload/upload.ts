// uploadParts(): keeps several parts in flight, and gathers their records.
import { AbortScope, ignore, untilAborted } from '../base/waiting/abort.js';
import { checkSize } from '../base/chunks/size-limit.js';
import { releaseFrames } from '../base/error-frames.js';
import { ClosedError, UploadError, type UploadedPart } from '../base/errors.js';
import { turnIfDue } from '../base/waiting/event-loop.js';
import { Call, type Owner } from '../http/call.js';
import { startProgress } from '../http/progress.js';
import { httpSettings } from '../http/settings.js';
import { Recovery } from '../recovery/recovery.js';
import { OverwriteWarning } from './plan/destination.js';
import {
  uploadSettings,
  type CompletedPart,
  type UploadCallOptions,
  type UploadSettings,
  type UploadSource,
  type UploadTargets,
} from './options.js';
import type { PartBytes, Splitter } from './part-bytes.js';
import { algorithmOf, digestOf } from './part-digest.js';
import { reasonOf } from './part-failure.js';
import { layoutOf, misfit } from './plan/part-layout.js';
import type { PartLayout, PlannedPart } from './plan/planned-part.js';
import { sendPart, type Sending } from './send-and-retry-part.js';
import { SendWindow } from './send-window.js';
import { splitterOf } from './split-source.js';

const byNumber = (parts: Iterable<UploadedPart>): UploadedPart[] =>
  [...parts].sort((a, b) => a.number - b.number);

/** The record of a part that an earlier call stored, with all that the caller saved of it. */
function restored(part: UploadedPart, saved: CompletedPart): UploadedPart {
  const defined = Object.entries(saved).filter(
    ([key, value]) => value !== undefined && /^(etag|checksum|response)$/.test(key),
  );
  return { ...part, ...Object.fromEntries(defined) };
}

/** One call of `uploadParts()`: cuts the source in order, and keeps `concurrency` parts in flight. */
class Upload implements Sending {
  readonly layout: PartLayout;
  /** Aborted by the caller's signals, as the call's own is, and by any part's failure too. */
  readonly scope = new AbortScope();
  readonly recovery: Recovery;
  readonly window: SendWindow;
  readonly overwriteWarning: OverwriteWarning | undefined;
  readonly count: (bytes: number) => void;
  readonly #running = new Set<Promise<void>>();
  readonly #stored = new Map<number, UploadedPart>();
  /** Parts that had to be sent, so that what `completed` says of them no longer holds. */
  readonly #outdated = new Set<number>();
  /** The first thing that went wrong. With `part`, it is that part's own failure. */
  #failure: { error: unknown; part?: number | undefined } | undefined;

  constructor(
    private readonly splitter: Splitter,
    targets: UploadTargets,
    readonly call: Call,
    readonly options: UploadSettings,
  ) {
    const { settings } = call;
    checkSize(splitter.size, settings.maxSize);
    this.recovery = new Recovery(call, { repeatable: true, rangeable: false });
    this.layout = layoutOf(targets, splitter.size, options);
    this.window = new SendWindow(options.concurrency);
    const mayOverwrite = options.concurrency > 1 && (settings.method ?? 'PUT') === 'PUT';
    this.overwriteWarning = mayOverwrite ? new OverwriteWarning() : undefined;
    const first = this.layout.at(0)?.destination;
    if (first && 'target' in first) call.events.about(first.target);
    this.count = startProgress(call, this.layout.total);
  }

  /** What a callback threw is no part's failure, wherever it surfaces. */
  stop(error: unknown, part?: number): void {
    this.#failure ??= { error, part: this.call.callbacks.threw(error) ? undefined : part };
    this.scope.abort(new ClosedError('The upload has been stopped'));
  }

  async run(): Promise<UploadedPart[]> {
    const unsubscribe = this.call.scope.onAbort((reason) => this.stop(reason));
    await this.#cutAll().catch((error: unknown) => this.stop(error));
    await Promise.all(this.#running);
    unsubscribe();
    if (!this.#failure) return byNumber(this.#stored.values());
    const { error: cause, part } = this.#failure;
    if (part === undefined) throw cause;
    const reason = reasonOf(cause, this.call.settings.headers);
    throw new UploadError(`Part ${part} failed: ${reason}`, { part, completed: this.#allStored(), cause });
  }

  /** The parts that this call stored, and those in `completed` that it has not reached yet. */
  #allStored(): UploadedPart[] {
    const stored = new Map(this.#stored);
    for (const saved of this.options.completed.values()) {
      const { number, size } = saved;
      const from = this.layout.numbered(number)?.from;
      if (from === undefined || stored.has(number) || this.#outdated.has(number)) continue;
      stored.set(number, restored({ number, from, to: from + size - 1, size }, saved));
    }
    return byNumber(stored.values());
  }

  async #cutAll(): Promise<void> {
    const { splitter, layout, scope } = this;
    const { maxSize } = this.call.settings;
    let end = 0;
    for (let index = 0, planned; (planned = layout.at(index)); index++) {
      const { number, from, capacity } = planned;
      // Parts that are in memory and already stored never wait for anything.
      await turnIfDue();
      checkSize(from, maxSize);
      if (from > end) await untilAborted(splitter.skip(from - end), scope);
      const bytes = await untilAborted(splitter.cut(Math.min(capacity, maxSize + 1 - from)), scope);
      const part = { number, from, to: from + bytes.size - 1, size: bytes.size };
      end = from + bytes.size;
      checkSize(end, maxSize);
      // A part that must be the last is held back until the source has shown that it ends there.
      const last = bytes.size < capacity || !layout.at(index + 1);
      const ended = last && (await untilAborted(splitter.ended(), scope));
      if (last && !ended && !layout.partial) throw layout.tooLong(end);
      if (ended) this.#checkEnd(planned, bytes.size > 0 ? end : (splitter.size ?? end));
      const saved = this.options.completed.get(number);
      if (saved && saved.size !== bytes.size) throw misfit(number, saved.size, bytes.size);
      while (this.#running.size >= this.options.concurrency) await Promise.race(this.#running);
      scope.throwIfAborted();
      const task: Promise<void> = this.#store(part, bytes, planned)
        .finally(() => bytes.release?.())
        .catch((error: unknown) => this.stop(error))
        .finally(() => this.#running.delete(task));
      this.#running.add(task);
      if (last) return;
      if (await untilAborted(splitter.ended(), scope)) return this.#checkEnd(planned, end);
    }
  }

  #checkEnd(last: PlannedPart, size: number): void {
    this.layout.checkEnd(last, size);
    if (this.layout.partial) return;
    for (const saved of this.options.completed.values()) {
      if (saved.number > last.number) throw misfit(saved.number, saved.size, undefined);
    }
  }

  async #store(part: UploadedPart, bytes: PartBytes, planned: PlannedPart): Promise<void> {
    const saved = this.options.completed.get(part.number);
    const { checksum: algorithm, onPart } = this.options;
    const savedAlgorithm = saved?.checksum ? algorithmOf(saved.checksum) : undefined;
    const digest = savedAlgorithm && (await digestOf(bytes, savedAlgorithm, this.scope));
    if (saved && (!saved.checksum || saved.checksum === digest)) {
      this.#stored.set(part.number, restored(part, saved));
      this.recovery.noteProgress();
      return this.count(part.size);
    }
    this.#outdated.add(part.number);
    if (algorithm)
      part.checksum =
        digest && algorithm === savedAlgorithm ? digest : await digestOf(bytes, algorithm, this.scope);
    let stored: UploadedPart;
    try {
      stored = await sendPart(part, bytes, planned.destination, this);
    } catch (error) {
      return this.stop(error, part.number);
    }
    this.#stored.set(part.number, stored);
    this.recovery.noteProgress();
    // Another part's failure waits for the caller to save this one. Only the caller's own abort doesn't.
    await untilAborted(onPart?.(stored), this.call.scope);
  }
}

export async function uploadPartsFor(
  owner: Owner,
  source: UploadSource,
  targets: UploadTargets,
  options: UploadCallOptions = {},
): Promise<UploadedPart[]> {
  const splitter = await splitterOf(
    source,
    options,
    owner.pool.slots !== undefined || options?.dispatcher !== undefined,
  );
  try {
    const call = new Call('upload', httpSettings(options, owner), owner);
    const parts = await call.run(async () => {
      const stored = await new Upload(splitter, targets, call, uploadSettings(options)).run();
      await splitter.close();
      return stored;
    });
    call.end();
    return parts;
  } catch (error) {
    // An error of the source or a callback, or an abort's reason, may have our frames, and so the source and its parts.
    releaseFrames(error);
    await splitter.close().catch(ignore);
    throw error;
  }
}
