// For pdf.js. Open the reader with { probe: 65_536 }.
import { PDFDataRangeTransport } from 'pdfjs-dist/legacy/build/pdf.mjs';

export function pdfRangeOf(io, onError) {
  const [range, stop] = [new PDFDataRangeTransport(io.size, null), new AbortController()];
  range.abort = () => stop.abort();
  range.requestDataRange = (from, end) =>
    io
      .readAt(from, end - from, { signal: stop.signal })
      .then((bytes) => range.onDataRange(from, new Uint8Array(bytes.buffer)))
      .catch((error) => stop.signal.aborted || onError(error));
  return range;
}
