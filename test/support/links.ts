// Follows the links of Markdown pages, as GitHub and an editor's preview would.
import { readFileSync, readdirSync, statSync } from 'node:fs';
import { join, posix, sep } from 'node:path';
import MarkdownIt from 'markdown-it';
import { root } from './processes.js';

const markdown = new MarkdownIt({ html: true });
const slashed = (name) => name.replaceAll(sep, '/');

/** The files and folders of the working tree that the package holds, apart from the build. */
export function shippedFiles() {
  const { files } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const excluded = files.filter((name) => name.startsWith('!')).map((name) => name.slice(1));
  const within = (name) =>
    statSync(join(root, name)).isDirectory()
      ? readdirSync(join(root, name), { recursive: true }).map((inner) => `${name}/${slashed(inner)}`)
      : [];
  return ['README.md', 'LICENSE', 'package.json', ...files]
    .filter((name) => name !== 'dist' && !name.startsWith('!'))
    .flatMap((name) => [name, ...within(name)])
    .filter((name) => !excluded.some((folder) => `${name}/`.startsWith(`${folder}/`)));
}

export const pagesAmong = (files) =>
  files
    .map(slashed)
    .filter((name) => name.endsWith('.md') && !name.startsWith('node_modules/'))
    .sort();

/** GitHub's anchor for a heading. */
function slugOf({ children }) {
  const words = children.filter(({ type }) => type === 'text' || type === 'code_inline');
  return words
    .map(({ content }) => content.toLowerCase())
    .join('')
    .replace(/[^\p{L}\p{M}\p{N}_ -]/gu, '')
    .replaceAll(' ', '-');
}

function parse(path) {
  const [anchors, links] = [new Set(), []];
  const blocks = markdown.parse(readFileSync(path, 'utf8'), {});
  for (const [index, block] of blocks.entries()) {
    if (block.type === 'heading_open') {
      const slug = slugOf(blocks[index + 1]);
      let anchor = slug;
      for (let repeat = 1; anchors.has(anchor); repeat++) anchor = `${slug}-${repeat}`;
      anchors.add(anchor);
    }
    for (const token of [block, ...(block.children ?? [])]) {
      links.push(token.attrGet('href') ?? token.attrGet('src'));
      if (!token.type.startsWith('html')) continue;
      for (const [, name, value] of token.content.matchAll(/\b(id|name|href|src)="([^"]*)"/g)) {
        if (name === 'id' || name === 'name') anchors.add(value);
        else links.push(value);
      }
    }
  }
  return { anchors, links: links.filter((link) => link !== null && !/^[a-z]+:/i.test(link)) };
}

/** The relative links, in the pages among `files`, that lead to none of `files` or to no anchor there. */
export function deadLinks(folder, files) {
  const present = new Set(files.map(slashed));
  const pages = new Map(pagesAmong(files).map((page) => [page, parse(join(folder, page))]));
  return [...pages].flatMap(([page, { links }]) =>
    links.flatMap((link) => {
      const [path, anchor] = link.split('#').map(decodeURIComponent);
      const target = path ? posix.join(posix.dirname(page), path).replace(/\/$/, '') : page;
      const alive = anchor ? pages.get(target)?.anchors.has(anchor) : present.has(target);
      return alive && !path.startsWith('/') ? [] : `${page}: ${link}`;
    }),
  );
}
