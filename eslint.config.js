import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** The import arrows of docs/architecture.md: the places that each part of src/ may not import. */
function arrows(files, forbidden, { undici = false } = {}) {
  const patterns = [
    { regex: `^\\.\\.?/(\\.\\./)*(${forbidden})`, message: 'This goes against the import arrows.' },
  ];
  if (!undici) patterns.push({ regex: '^undici', message: 'Only src/http/ imports undici.' });
  return { files, rules: { 'no-restricted-imports': ['error', { patterns }] } };
}

const top = 'client\\.js|index\\.js';

export default defineConfig(
  { ignores: ['dist', 'coverage', 'docs/api', 'test/public-types.d.ts'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['src/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-inferrable-types': 'off',
      // A source's error and a signal's reason are passed on as they are, whatever they are.
      '@typescript-eslint/only-throw-error': 'off',
      '@typescript-eslint/prefer-promise-reject-errors': 'off',
      // An async function with no await turns a throw into a rejection.
      '@typescript-eslint/require-await': 'off',
    },
  },
  arrows(['src/errors.ts'], '.'),
  arrows(['src/client.ts'], 'index\\.js'),
  arrows(['src/chunked-io/**'], `http/|download/|range/|${top}`),
  arrows(['src/http/**'], `download/|range/|${top}`, { undici: true }),
  arrows(['src/download/**'], `range/|${top}`),
  arrows(['src/range/**'], `download/|${top}`),
);
