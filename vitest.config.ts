import { defineConfig } from 'vitest/config'

// The install tests need the npm registry and take minutes, so `npm run test:install` runs them apart.
export default defineConfig(({ mode }) => ({
  test: {
    include: mode === 'install' ? ['test/install/*.test.ts'] : ['test/**/*.test.ts', '!test/install/**'],
    globalSetup: 'test/support/global-setup.ts',
    setupFiles: 'test/support/file-setup.ts',
    maxWorkers: 2,
    testTimeout: mode === 'install' ? 900_000 : 60_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 30_000 } },
  },
}))
