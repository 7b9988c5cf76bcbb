// The manual's links, in the working tree. test/interop/package.test.ts follows them in an installed copy.
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { fileOf } from './support/data.js';
import { deadLinks, pagesAmong, shippedFiles } from './support/links.js';
import { root } from './support/processes.js';

test('every link of the manual leads to a file that is shipped, and to an anchor there', () => {
  expect(pagesAmong(shippedFiles())).toEqual(expect.arrayContaining(['README.md', 'docs/recipes.md']));
  expect(deadLinks(root, shippedFiles())).toEqual([]);
});

test('a missing file or anchor is found, in any form of link', () => {
  const page = `# What can't be \`open()\`ed\n## Twice\n## Twice\n\`\`\`\n# Comment\n[code](no.md)\n\`\`\`
[a](#what-cant-be-opened) [b](a.md#twice-1) [c](https://example.com) [d](#comment) [e][ref] ![f](f.png)

| [g](../a.md) |\n| - |\n| <a href="A.md">h</a> |\n\n[ref]: a.md#twice-2`;
  expect(deadLinks(dirname(fileOf(page, 'a.md')), ['a.md'])).toEqual(
    ['#comment', 'a.md#twice-2', 'f.png', '../a.md', 'A.md'].map((link) => `a.md: ${link}`),
  );
});

test('every line of code on the page of recipes is in the example that its section links to', () => {
  const squeeze = (code) => code.replace(/\s+/g, '');
  const sections = readFileSync(join(root, 'docs/recipes.md'), 'utf8').split(/^### /m);
  const strays = sections.flatMap((section) => {
    const programs = [...section.matchAll(/\]\(\.\.\/(examples\/.+?)\)/g)].map(([, path]) =>
      squeeze(readFileSync(join(root, path), 'utf8')),
    );
    return [...section.matchAll(/^```js\n([^]*?)^```/gm)]
      .flatMap(([, code]) => code.split('\n'))
      .filter((line) => !programs.some((program) => program.includes(squeeze(line))));
  });
  expect([sections.length > 1, strays]).toEqual([true, []]);
});
