// Watches the first bytes of a reply before undici parses them: drops interim replies, of which undici
// refuses a `100 Continue` that was not asked for, and remembers enough to say why a head was refused.
import { NO_BYTES } from '../../base/chunks/chunks.js';

const INTERIM = /^HTTP\/1\.[01] 1(?!01)\d\d/;
const STATUS_LINE_START = 'HTTP/1.1 100'.length;
/** A longer interim reply is left to undici, and a fault later in a head goes by undici's words. */
const MAX_WATCHED = 16 * 1024;

/** The usual faults in a head, which undici reports vaguely, or as a body of the wrong length. */
const FAULTS: readonly [pattern: RegExp, fault: string][] = [
  [/(?<!\r)\n/, 'a line ends in a bare LF, without its CR'],
  [/\n[ \t]/, 'a header is folded over two lines'],
  [/\ncontent-length:([^]*\ncontent-length:|[^\n]*,)/i, 'Content-Length is sent twice'],
  [/^(?=[^]*\ncontent-length:)[^]*\ntransfer-encoding:/i, 'it has both Content-Length and Transfer-Encoding'],
];

export class ReplyStart {
  /** Bytes that can't be told from the start of an interim reply yet. */
  #undecided = NO_BYTES;
  /** The final reply's head, as far as it has come. */
  #head: string | undefined;
  #complete = false;

  /** Unset once the final reply has begun, so that an idle socket does not keep its last exchange alive. */
  #onInterim: (() => void) | undefined;

  constructor(onInterim: () => void) {
    this.#onInterim = onInterim;
  }

  /** The part of a chunk that undici should see. */
  filter(chunk: Buffer): Buffer {
    if (this.#complete) return chunk;
    const bytes = this.#head === undefined ? this.#skipInterim(chunk) : chunk;
    if (bytes.length === 0) return bytes;
    this.#onInterim = undefined;
    const blankLine = bytes.subarray(0, MAX_WATCHED).indexOf('\r\n\r\n');
    this.#head = (this.#head ?? '') + bytes.toString('latin1', 0, blankLine < 0 ? MAX_WATCHED : blankLine);
    this.#complete = blankLine >= 0 || this.#head.length >= MAX_WATCHED;
    return bytes;
  }

  #skipInterim(chunk: Buffer): Buffer {
    let bytes = this.#undecided.length > 0 ? Buffer.concat([this.#undecided, chunk]) : chunk;
    for (;;) {
      const start = bytes.toString('latin1', 0, STATUS_LINE_START);
      const tooShort = start.length < STATUS_LINE_START && 'HTTP/'.startsWith(start.slice(0, 5));
      if (!tooShort && !INTERIM.test(start)) return bytes;
      const end = /\n\r?\n/.exec(bytes.toString('latin1', 0, MAX_WATCHED));
      if (!end) break;
      bytes = bytes.subarray(end.index + end[0].length);
      this.#onInterim?.();
    }
    if (bytes.length >= MAX_WATCHED) return bytes;
    this.#undecided = Buffer.from(bytes);
    return NO_BYTES;
  }

  /** The server began with an HTTP/2 SETTINGS frame. */
  get isHttp2(): boolean {
    return /^\0[^]{2}\cD[^]\0{4}/.test(this.#head ?? '');
  }

  get startsAsHttp(): boolean {
    return this.#head?.startsWith('HTTP/') ?? false;
  }

  /** What is wrong with a head that undici has refused, if it is one of the usual things. */
  get fault(): string | undefined {
    const [head = ''] = (this.#head ?? '').split('\r\n\r\n', 1);
    if (!this.startsAsHttp) return 'it does not start with HTTP/';
    return FAULTS.find(([pattern]) => pattern.test(head))?.[1];
  }
}
