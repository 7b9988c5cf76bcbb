import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** Each part of src/ with all that it may import. */
const ARROWS = {
  base: [],
  cache: ['base'],
  scheduler: ['base'],
  'chunked-io': ['base', 'cache', 'scheduler'],
  http: ['base'],
  testing: ['base', 'http'],
  recovery: ['base', 'http'],
  range: ['base', 'cache', 'scheduler', 'chunked-io', 'http', 'recovery'],
  download: ['base', 'scheduler', 'chunked-io', 'http', 'recovery', 'range'],
  upload: ['base', 'cache', 'chunked-io', 'http', 'recovery'],
};
/** The layers above reach the reader through these files. All else in its folder is its own. */
const READER_INSIDES = 'chunked-io/(?!(chunked-io|options|reader-setup|local-source)\\.js)';
const ENTRIES = ['client\\.js', 'index\\.js', 'testing\\.js'];

function forbidding(files, forbidden, { undici = false } = {}) {
  const patterns = [
    {
      regex: `^\\.\\.?/(\\.\\./)*(${forbidden.join('|')})`,
      message: 'This goes against the import arrows.',
    },
  ];
  if (!undici) patterns.push({ regex: '^undici', message: 'Only src/http/ imports undici.' });
  return { files: [files], rules: { 'no-restricted-imports': ['error', { patterns }] } };
}

function arrowsOf([layer, allowed]) {
  const others = Object.keys(ARROWS).filter((other) => other !== layer && !allowed.includes(other));
  const forbidden = [...others.map((other) => `${other}/`), ...ENTRIES];
  if (layer !== 'chunked-io') forbidden.push(READER_INSIDES);
  return forbidding(`src/${layer}/**`, forbidden, { undici: layer === 'http' });
}

export default defineConfig(
  { ignores: ['dist', 'coverage', 'docs/api', 'test/public-types.d.ts', 'test/tools', '**/node_modules'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['src/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      'no-restricted-globals': [
        'error',
        ...'setTimeout clearTimeout setInterval clearInterval setImmediate clearImmediate queueMicrotask performance'
          .split(' ')
          .map((name) => ({ name, message: 'Test runners fake this: see src/base/waiting/timers.ts.' })),
      ],
      '@typescript-eslint/no-inferrable-types': 'off',
      // A source's error and a signal's reason are passed on as they are, whatever they are.
      '@typescript-eslint/only-throw-error': 'off',
      '@typescript-eslint/prefer-promise-reject-errors': 'off',
      // An async function with no await turns a throw into a rejection.
      '@typescript-eslint/require-await': 'off',
    },
  },
  { files: ['**/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  Object.entries(ARROWS).map(arrowsOf),
  forbidding('src/client.ts', [READER_INSIDES, 'index\\.js', 'testing']),
);
