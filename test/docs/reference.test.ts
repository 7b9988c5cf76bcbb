// Holds the reference to the public API: nothing that a user can name may be missing from it.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import * as library from 'chunked-io';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { root } from '../support/processes.js';

const read = (path) => readFileSync(join(root, path), 'utf8');
const parse = (path) => ts.createSourceFile(path, read(path), ts.ScriptTarget.Latest);

/** The declaration of each type that the entry exports, by its name. */
const publicTypes = new Map(
  parse('src/index.ts')
    .statements.filter((node) => ts.isExportDeclaration(node) && node.isTypeOnly)
    .flatMap(({ moduleSpecifier, exportClause }) => {
      const { statements } = parse(join('src', moduleSpecifier.text.replace(/js$/, 'ts')));
      return exportClause.elements.map(({ name }) => [
        name.text,
        statements.find((node) => node.name?.text === name.text),
      ]);
    }),
);

/** The nodes under this one that pass the test, apart from those in a callback's signature. */
function within(node, wanted) {
  const found = wanted(node) ? [node] : [];
  if (!ts.isFunctionTypeNode(node)) node.forEachChild((child) => void found.push(...within(child, wanted)));
  return found;
}

/** The text under each heading of a page, by that heading. */
const sectionsOf = (page) =>
  new Map(
    read(page)
      .split(/^#+ /m)
      .map((section) => [section.split('\n', 1)[0], section]),
  );

/** The headings of options that share their name with another, or that lie inside another. */
const HEADINGS = {
  'ReaderChecksum.checksum': 'checksum of a reader',
  'DownloadOptions.checksum': 'checksum of a download',
  'DownloadCallOptions.checksum': 'checksum of a download',
  'UploadOptions.checksum': 'checksum of parts',
  'UploadCallOptions.checksum': 'checksum of parts',
  'ChunksOptions.size': 'size of chunks',
  'ToFileOptions.extension': 'extension of a copy',
  'DownloadOptions.key': 'resume.key',
  'HttpOptions.allow': 'publicOnly.allow',
};
const PREFIXES = { TLSOptions: 'tls.', ChecksumOptions: 'checksum.' };

test('every option has a heading with its type and default, and every such heading is an option', () => {
  const options = [...publicTypes]
    .filter(([type]) => /Options$|^ReaderChecksum$/.test(type))
    .flatMap(([type, declaration]) =>
      within(declaration, ts.isPropertySignature).map(
        ({ name }) => HEADINGS[`${type}.${name.text}`] ?? (PREFIXES[type] ?? '') + name.text,
      ),
    );
  const documented = [...sectionsOf('docs/reference/options.md')]
    .filter(([, text]) => /\n\nType: .+\\\nDefault: .+\n\n./.test(text))
    .map(([heading]) => heading);
  expect(options).toContain('maxConnections');
  expect(documented.sort()).toEqual([...new Set(options)].sort());
});

test('the reasons of events are listed, and no others', () => {
  const reasons = within(publicTypes.get('KnownReason'), ts.isStringLiteral).map(({ text }) => text);
  const listed = sectionsOf('docs/reference/events.md')
    .get('Reasons')
    .match(/(?<=^- `)[\w-]+(?=`: )/gm);
  expect(listed.sort()).toEqual(reasons.sort());
});

test('every type of event has a heading that names its fields', () => {
  const sections = sectionsOf('docs/reference/events.md');
  const kinds = within(publicTypes.get('EventDetails'), ts.isTypeLiteralNode);
  expect(kinds.length).toBeGreaterThan(1);
  for (const { members } of kinds) {
    const [{ type }, ...fields] = members;
    for (const { name } of fields) expect(sections.get(type.literal.text)).toContain(`\`${name.text}\``);
  }
});

test('every error has a heading, with its code', () => {
  const sections = sectionsOf('docs/errors.md');
  const classes = Object.entries(library).filter(
    ([, value]) => value.prototype instanceof Error && value !== library.ChunkedIOError,
  );
  expect(classes.length).toBeGreaterThan(1);
  for (const [name, Class] of classes) expect(sections.get(name)).toContain(`\`${new Class('', {}).code}\``);
});

test('every method and property of a reader has a heading', () => {
  const sections = sectionsOf('docs/reference/reader.md');
  const members = Object.getOwnPropertyNames(library.ChunkedIO.prototype);
  expect(members.filter((name) => !sections.has(name))).toEqual(['constructor']);
});
