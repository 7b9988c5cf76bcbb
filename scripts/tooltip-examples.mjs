// Finds the @example blocks of the built types, which are what an editor shows in a tooltip.
import { readFileSync } from 'node:fs';
import ts from 'typescript';

/** The declarations that must have one. */
const REQUIRED = [
  'ChunkedIO',
  'open',
  'download',
  'part',
  'uploadParts',
  'createClient',
  'ChunkedIOOptions.appendOnly',
  'ChunkedIOOptions.maxCacheSize',
  'ClientOptions.maxConnections',
  'DecompressedOptions.maxWindowSize',
  'DownloadCallOptions.checksum',
  'DownloadOptions.checksum',
  'HttpOptions.maxBytesPerSecond',
  'HttpOptions.onEvent',
  'HttpOptions.reauthorize',
  'HttpOptions.retryFor',
  'ReaderChecksum.checksum',
  'UploadCallOptions.checksum',
];

/** Each top-level declaration and each of its members, under a name such as `HttpOptions.onEvent`. */
function* declarationsIn(path) {
  const file = ts.createSourceFile(path, readFileSync(path, 'utf8'), ts.ScriptTarget.Latest, true);
  for (const node of file.statements) {
    yield [node.name?.text, node];
    for (const member of node.members ?? []) yield [`${node.name.text}.${member.name?.text}`, member];
  }
}

/** `examples` are pairs of a file name and its code. `missing` has the required names that no example of theirs uses. */
export function tooltipExamples(paths) {
  const examples = [];
  const missing = new Set(REQUIRED);
  for (const [name, node] of paths.flatMap((path) => [...declarationsIn(path)])) {
    for (const { tagName, comment } of ts.getJSDocTags(node)) {
      if (tagName.text !== 'example') continue;
      const [, code] = /```ts\n([^]*?)```/.exec(ts.getTextOfJSDocComment(comment)) ?? [];
      if (code === undefined) throw new Error(`The @example of ${name} has no \`\`\`ts block`);
      examples.push([`example-${examples.length + 1}-${name}.mts`, `${code}\nexport {};`]);
      if (new RegExp(`\\b${node.name?.text}[(<:]`).test(code)) missing.delete(name);
    }
  }
  return { examples, missing: [...missing] };
}
