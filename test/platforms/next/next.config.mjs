import { fileURLToPath } from 'node:url';

export default {
  output: 'standalone',
  // Next itself is installed in the folder above.
  outputFileTracingRoot: fileURLToPath(new URL('..', import.meta.url)),
  // By default, a build may ask the registry for advisories and updates.
  experimental: { agentUpgrade: false },
  // No build is repeated, so writing a cache would only take time.
  webpack: (config) => ({ ...config, cache: false }),
  turbopack: {},
};
