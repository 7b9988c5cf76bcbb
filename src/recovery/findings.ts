// What is no error, and yet rules out a quicker way. Each row has its event's reason and what it teaches.
import type { Cause } from '../http/events.js';
import type { Known } from './terms.js';

export const FINDINGS = {
  'range ignored': {
    reason: 'range-ignored',
    text: 'The server answered a range with the whole file',
    learned: { ranges: 'none' },
  },
  // A server that takes only closed ranges does this to the others.
  'open range ignored': { reason: 'range-ignored', text: 'The server answered a range with the whole file' },
  'closed ranges only': {
    reason: 'closed-ranges-only',
    text: 'The server sends the file only as closed ranges',
    learned: { closedRangesOnly: true, ranges: 'offered' },
  },
  'slow answer': {
    reason: 'connection-needed',
    text: 'A range got no answer while the first reply was open',
  },
  'first reply broke': {
    reason: 'connection-failed',
    text: 'The first reply broke off while a range was awaited',
  },
  'no validator': {
    reason: 'no-validator',
    text: "The reply has neither a strong ETag nor a Last-Modified a second before its Date, so ranges can't be joined",
  },
  'own request': {
    reason: 'not-rangeable',
    text: "Ranges can't be used with the caller's own method, body or Range",
  },
  compressed: { reason: 'not-rangeable', text: "Ranges can't be used on a reply that may be compressed" },
  'no length': { reason: 'not-rangeable', text: "The reply does not give the file's length" },
  // This only explains a fallback whose lesson was learned earlier.
  'no ranges': { reason: 'range-refused', text: 'The server does not serve ranges' },
  'seam mismatch': {
    reason: 'range-unusable',
    text: "An extra connection's range does not match the bytes before it",
  },
  'slow connection': { reason: 'timeout', text: 'A connection has become much slower than the others' },
  'blocks a request': { reason: 'connection-needed', text: 'An unread reply was keeping a request waiting' },
  'old credentials': {
    reason: 'unauthorized',
    text: 'An unread reply came from a URL that has since been replaced',
  },
  'other version': { reason: 'source-changed', text: 'The saved bytes are of another version of the file' },
  'other version or path': {
    reason: 'source-changed',
    text: 'The saved bytes are of another version of the file, or of another path. Where a link redirects to a new path each time, set resume.key or pass a checksum',
  },
  'state unusable': {
    reason: 'state-unusable',
    text: 'The resume state is missing, damaged or for another URL. Where the query changes, set resume.key',
  },
  'state locked': { reason: 'state-locked', text: "Another call is using this destination's resume files" },
} as const satisfies Record<string, Cause & { learned?: Partial<Known> }>;

export type Finding = keyof typeof FINDINGS;
