// Reading a reply's raw headers: single values, lists and dates.

/** A reply's headers as undici gives them: lower-case names, latin1 values, and arrays for repeats. */
export type RawHeaders = Record<string, string | string[] | undefined>;

/** Every value of a header, without the blanks around it. */
export function valuesOf(headers: RawHeaders, name: string): string[] {
  const value = headers[name];
  if (value === undefined) return [];
  return (Array.isArray(value) ? value : [value]).map(trimBlanks);
}

/** Only spaces and tabs: `trim()` would take 0xA0 too, which is half of many a UTF-8 letter. */
export function trimBlanks(value: string): string {
  let from = 0;
  let end = value.length;
  while (from < end && ' \t'.includes(value[from] as string)) from++;
  while (end > from && ' \t'.includes(value[end - 1] as string)) end--;
  return value.slice(from, end);
}

/** The value of a header that may stand only once. Repeats that disagree count as no value. */
export function valueOf(headers: RawHeaders, name: string): string | undefined {
  const value = headers[name];
  if (!Array.isArray(value)) return value && trimBlanks(value);
  const [first, ...others] = valuesOf(headers, name);
  return others.every((other) => other === first) ? first : undefined;
}

/** The lower-case items of a comma-separated header. */
export function tokensOf(headers: RawHeaders, name: string): string[] {
  if (headers[name] === undefined) return [];
  const items = valuesOf(headers, name).flatMap((value) => value.toLowerCase().split(','));
  return items.map((item) => item.trim()).filter((item) => item !== '');
}

/** The scheme that a proxy's 407 insists on, if it offers only those of Windows, which take several rounds. */
export function windowsProxyScheme(headers: RawHeaders): string | undefined {
  const offered = tokensOf(headers, 'proxy-authenticate').map((challenge) => challenge.split(' ', 1)[0]);
  if (offered.includes('basic')) return undefined;
  if (offered.includes('ntlm')) return 'NTLM';
  return offered.includes('negotiate') ? 'Negotiate (Kerberos or NTLM)' : undefined;
}

export function toHeaders(raw: RawHeaders): Headers {
  const headers = new Headers();
  for (const name of Object.keys(raw)) {
    try {
      for (const value of valuesOf(raw, name)) headers.append(name, value);
    } catch {
      // The parser lets a few malformed names through that Headers refuses. No caller can ask for those.
    }
  }
  return headers;
}

/** An HTTP date in milliseconds, or `NaN`. All three of its forms are in GMT, though one doesn't say so. */
export function parseHttpDate(text: string | null | undefined): number {
  if (!text || text.length > 40 || !/^[a-z]{3}.* \d\d:\d\d:\d\d/i.test(text)) return NaN;
  return Date.parse(/ \d{4}$/.test(text) ? `${text} GMT` : text);
}
