// Parses a cookie's `Expires` by the lenient algorithm of RFC 6265, 5.1.1, which is not that of an HTTP date.

const DELIMITERS = /[\t\x20-\x2f\x3b-\x40\x5b-\x60\x7b-\x7e]+/;
const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];

/** A token fills the first of these fields that it matches and that is still empty. */
const FIELDS = [
  /^(\d\d?):(\d\d?):(\d\d?)(?!\d)/,
  /^\d\d?(?!\d)/,
  /^(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)/i,
  /^\d{2,4}(?!\d)/,
];

/** The date in milliseconds, or `NaN`. */
export function parseCookieDate(text: string): number {
  const found: (RegExpExecArray | null | undefined)[] = [];
  for (const token of text.split(DELIMITERS)) {
    const index = FIELDS.findIndex((field, at) => !found[at] && field.test(token));
    if (index >= 0) found[index] = FIELDS[index]?.exec(token);
  }
  const [time, dayToken, monthToken, yearToken] = found;
  if (!time || !dayToken || !monthToken || !yearToken) return NaN;
  const [hour = 0, minute = 0, second = 0] = time.slice(1).map(Number);
  const [day, stated] = [Number(dayToken[0]), Number(yearToken[0])];
  const year = stated + (stated < 70 ? 2000 : stated < 100 ? 1900 : 0);
  if (year < 1601 || hour > 23 || minute > 59 || second > 59) return NaN;
  const date = Date.UTC(year, MONTHS.indexOf(monthToken[0].toLowerCase()), day, hour, minute, second);
  return new Date(date).getUTCDate() === day ? date : NaN;
}
