import { expect, it } from 'vitest'
import { stores } from '../support/parts.js'
import { runChaos } from './run.js'

it.for(stores)(
  'keeps every promise on %s through each kind of fault',
  { timeout: 300_000 },
  async (store) => {
    const report = await runChaos({ store, seed: 'short run', uploads: 60, faults: 11 })
    expect(report.violations).toEqual([])
    expect(report.attached).toBeGreaterThan(30)
  },
)
