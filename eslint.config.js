import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** The files through which the layers above reach the reader. All else in its folder is its own. */
const READER_INSIDES = 'chunked-io/(?!(chunked-io|options|reader-setup|local-source)\\.js)';
const TOP = ['client\\.js', 'index\\.js', 'testing\\.js'];

/** The import arrows of docs/architecture.md: the places that a part of src/ may not import. */
function arrows(files, forbidden, { undici = false } = {}) {
  const patterns = [
    {
      regex: `^\\.\\.?/(\\.\\./)*(${forbidden.join('|')})`,
      message: 'This goes against the import arrows.',
    },
  ];
  if (!undici) patterns.push({ regex: '^undici', message: 'Only src/http/ imports undici.' });
  return { files: [files], rules: { 'no-restricted-imports': ['error', { patterns }] } };
}

export default defineConfig(
  { ignores: ['dist', 'coverage', 'docs/api', 'test/public-types.d.ts', '**/node_modules'] },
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
  arrows('src/base/**', ['chunked-io/', 'http/', 'recovery/', 'range/', 'download/', 'upload/', ...TOP]),
  arrows('src/chunked-io/**', ['http/', 'recovery/', 'range/', 'download/', 'upload/', ...TOP]),
  arrows('src/http/**', ['chunked-io/', 'recovery/', 'range/', 'download/', 'upload/', ...TOP], {
    undici: true,
  }),
  arrows('src/recovery/**', ['chunked-io/', 'range/', 'download/', 'upload/', ...TOP]),
  arrows('src/range/**', [READER_INSIDES, 'download/', 'upload/', ...TOP]),
  arrows('src/download/**', [READER_INSIDES, 'upload/', ...TOP]),
  arrows('src/upload/**', [READER_INSIDES, 'download/', ...TOP]),
  arrows('src/client.ts', [READER_INSIDES, 'index\\.js']),
);
