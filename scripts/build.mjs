import { build } from './bootstrap.mjs'

await build({ ifStale: process.argv.includes('--if-stale') })
