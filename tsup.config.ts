import { copyFile } from 'node:fs/promises';
import { defineConfig, type Options } from 'tsup';

/** Each entry is built alone into one file, which loads quickest. They share only a registered symbol. */
const build = (entry: string): Options => ({
  entry: [entry],
  format: ['esm', 'cjs'],
  target: 'node20',
  removeNodeProtocol: false,
  dts: {
    // TypeScript 6 loads no global types unless it is asked to.
    banner: '/// <reference types="node" />',
    compilerOptions: { ignoreDeprecations: '6.0' },
  },
  // This one file stays CommonJS, beside both builds.
  esbuildPlugins: [
    {
      name: 'lazy-require',
      setup: (build) =>
        build.onResolve({ filter: /lazy-require\.cjs$/ }, () => ({
          path: './lazy-require.cjs',
          external: true,
          sideEffects: false,
        })),
    },
  ],
  onSuccess: () => copyFile('src/http/lazy-require.cjs', 'dist/lazy-require.cjs'),
});

export default defineConfig([build('src/index.ts'), build('src/testing.ts')]);
