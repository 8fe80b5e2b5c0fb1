import { defineConfig } from 'vitest/config'

const TIERS: Record<string, string[]> = {
  // Pure logic, which needs no server, and the main job.
  quick: ['test/**/*.quick.test.ts', 'test/end-to-end/main-job.test.ts'],
  // These need the npm registry and take minutes, so `npm test` leaves them out.
  install: ['test/install/*.test.ts'],
}

export default defineConfig(({ mode }) => ({
  test: {
    include: TIERS[mode] ?? ['test/**/*.test.ts', '!test/install/**'],
    globalSetup: 'test/support/global-setup.ts',
    setupFiles: 'test/support/file-setup.ts',
    // Tests often wait for a lease or a timeout, so three of them keep two cores busy.
    maxWorkers: 3,
    testTimeout: mode === 'install' ? 900_000 : 60_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 30_000 } },
  },
}))
