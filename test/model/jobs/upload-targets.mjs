// The kinds of target that a convoy's uploads have. Each gives the `targets` and `options` of the call,
// and the `parts` that it must store.

/** The URL for the bytes `from` to `to`, which are inclusive. */
export const storeUrl = ({ secondUrl }, { number, from, to }, token = 'lasting') =>
  new URL(`${number}?bytes=${from}-${to + 1}&token=secret-${token}`, secondUrl);

/** An empty source is one empty part. */
const partsOf = (size, partSize) =>
  Array.from({ length: Math.ceil(size / partSize) || 1 }, (_, index) => ({
    number: index + 1,
    from: index * partSize,
    to: Math.min(size, (index + 1) * partSize) - 1,
  }));

const partSizeFor = (size, roll) => 100 + Math.floor(size / (1 + roll(8)));

function bareUrl(job, size) {
  const whole = { number: 1, from: 0, to: size - 1 };
  const url = storeUrl(job, whole);
  return { targets: job.roll(2) ? url : url.href, parts: [whole] };
}

function partialList(job, size) {
  const parts = partsOf(size, partSizeFor(size, job.roll)).filter(() => size > 0 && job.roll(2));
  const targets = parts.map((part) => ({ ...part, url: storeUrl(job, part).href }));
  return { targets, parts, options: { partial: true } };
}

/** Each entry's function first gives the URL that was handed out at the start. */
function listThatExpires(job, size) {
  const parts = partsOf(size, partSizeFor(size, job.roll));
  const targets = parts.map((part) => {
    let asked = 0;
    async function url({ number, from, to }) {
      if (number !== part.number || from !== part.from || to !== part.to)
        job.complain(`the function of part ${part.number} was asked for part ${number}, ${from} to ${to}`);
      const signed = storeUrl(job, part, asked++);
      return part.number % 2 ? signed : { url: signed.href };
    }
    return { from: part.from, to: part.to, url };
  });
  return { targets, parts };
}

function targetFunction(job, size) {
  const partSize = partSizeFor(size, job.roll);
  let signed = 0;
  const targets = (part) => storeUrl(job, part, ++signed).href;
  return { targets, parts: partsOf(size, partSize), options: { partSize } };
}

export const TARGETS = {
  'a bare URL': bareUrl,
  'a partial list': partialList,
  'a list that expires': listThatExpires,
  'a function': targetFunction,
};
