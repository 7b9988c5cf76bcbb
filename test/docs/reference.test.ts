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

/** The manual's names for options that share their name with another, or that lie inside another. */
const NAMES = {
  'ReaderChecksum.checksum': 'checksum of a reader',
  'DownloadOptions.checksum': 'checksum of a download',
  'DownloadCallOptions.checksum': 'checksum of a download',
  'UploadOptions.checksum': 'checksum of parts',
  'UploadCallOptions.checksum': 'checksum of parts',
  'DownloadOptions.key': 'resume.key',
  'HttpOptions.allow': 'publicOnly.allow',
};
const PREFIXES = { TLSOptions: 'tls.', ChecksumOptions: 'checksum.' };

/** The method under which each of these types' options stand. All others are on the page of options. */
const METHODS = {
  ReadAtOptions: 'readAt',
  ToFileOptions: 'toFile',
  GetsOptions: 'gets',
  LinesOptions: 'lines',
  ChunksOptions: 'chunks',
  SlicesOptions: 'slices',
  StreamOptions: 'toReadable',
  DecompressedOptions: 'decompressed',
};

/** Every option of the public types, each once, under the name that `nameOf` gives it. */
function optionsOf(wanted, nameOf) {
  const names = [...publicTypes]
    .filter(([type]) => /Options$|^ReaderChecksum$/.test(type) && wanted(type))
    .flatMap(([type, declaration]) =>
      within(declaration, ts.isPropertySignature).map(({ name }) => nameOf(type, name.text)),
    );
  return [...new Set(names)].sort();
}

/** The cells of each row of the page's tables whose first title is `title`. */
const rowsOf = (page, title) =>
  (read(page).match(/(?:^\|.*\n)+/gm) ?? [])
    .map((table) => table.trim().split('\n'))
    .map((lines) =>
      lines.map((line) =>
        line
          .slice(1, -1)
          .split(/(?<!\\)\|/)
          .map((cell) => cell.trim()),
      ),
    )
    .filter(([titles]) => titles[0] === title)
    .flatMap(([titles, , ...rows]) =>
      rows.map((cells) => Object.fromEntries(titles.map((name, index) => [name, cells[index]]))),
    );

test('every option of a call has a heading or a row with its type and default, and nothing else has', () => {
  const page = 'docs/reference/options.md';
  const options = optionsOf(
    (type) => !METHODS[type],
    (type, name) => NAMES[`${type}.${name}`] ?? (PREFIXES[type] ?? '') + name,
  );
  const headings = [...sectionsOf(page)]
    .filter(([, text]) => /\n\nType: .+\\\nDefault: .+\n\n./.test(text))
    .map(([heading]) => heading);
  const rows = rowsOf(page, 'option');
  expect(rows.filter((row) => !(row.type && row.default && row.meaning))).toEqual([]);
  expect(options).toContain('maxConnections');
  expect([...headings, ...rows.map(({ option }) => option.replaceAll('`', ''))].sort()).toEqual(options);
});

test("every option of a reader's method is listed under it with its type and default, and nothing else is", () => {
  const options = optionsOf(
    (type) => METHODS[type],
    (type, name) => `${METHODS[type]}: ${name}`,
  );
  const listed = [...sectionsOf('docs/reference/reader.md')].flatMap(([heading, text]) =>
    [...text.matchAll(/^- `(\w+)` \(`.+?`, default .+?\)./gm)].map(([, name]) => `${heading}: ${name}`),
  );
  expect(options).toContain('gets: limit');
  expect(listed.sort()).toEqual(options);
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

test('every method and property of a reader has a heading or a row', () => {
  const page = 'docs/reference/reader.md';
  const documented = [
    ...sectionsOf(page).keys(),
    ...['method', 'property'].flatMap((title) => rowsOf(page, title).map((row) => /\w+/.exec(row[title])[0])),
  ];
  const members = Object.getOwnPropertyNames(library.ChunkedIO.prototype);
  expect(members.filter((name) => !documented.includes(name))).toEqual(['constructor']);
});
