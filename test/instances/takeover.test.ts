import { randomBytes } from 'node:crypto'
import { statSync } from 'node:fs'
import { basename, join } from 'node:path'
import { beforeAll, describe, expect, it } from 'vitest'
import { type Affix, startAffix } from '../support/affix.js'
import { MiB, storedFor } from '../support/files.js'
import { stores } from '../support/parts.js'
import { create, expectAttached, offsetOf, patch, resumeToEnd, stalledPatch, untilLocked } from './wire.js'

const bytes = randomBytes(10 * MiB)

describe.for(stores)('two instances on %s', (store) => {
  let a: Affix
  let b: Affix
  beforeAll(async () => {
    a = await startAffix({ store })
    b = await startAffix({ like: a })
  })

  /** One chunk is acknowledged, and `a` holds the lock in the midst of the rest. */
  async function heldByA(entityId: string, rest = bytes.subarray(MiB)) {
    const path = await create(b, bytes.length, entityId)
    expect((await patch(a, path, 0, bytes.subarray(0, MiB))).status).toBe(204)
    const request = stalledPatch(a, path, MiB, rest, 1000)
    await untilLocked(a)
    return { path, request }
  }

  it('take the chunks of one file in turn', async () => {
    const path = await create(a, bytes.length, 'turns')
    for (let chunk = 0; chunk < 10; chunk++) {
      const body = bytes.subarray(chunk * MiB, (chunk + 1) * MiB)
      expect((await patch(chunk % 2 ? a : b, path, chunk * MiB, body)).status).toBe(204)
    }
    await expectAttached(b, bytes, 'turns')
  })

  it('hand over the lock of a stalled request, and keep what it had sent', async () => {
    const { path, request } = await heldByA('stalled')
    expect(await offsetOf(b, path)).toBe(MiB + 1000)
    expect(await request.status).not.toBe(204)
    await resumeToEnd(b, path, bytes, 'stalled')
  })

  it('let one of two racing last chunks through', async () => {
    const path = await create(a, bytes.length, 'race')
    await Promise.allSettled([a, b].map((affix) => patch(affix, path, 0, bytes)))
    await resumeToEnd(a, path, bytes, 'race')
  })

  it('fence a paused holder, whose other bytes never reach the file and are swept away', async () => {
    const { path, request } = await heldByA('paused', randomBytes(9 * MiB))
    a.signal('SIGSTOP')
    await resumeToEnd(b, path, bytes, 'paused').finally(() => a.signal('SIGCONT'))
    request.finish()
    expect(await request.status).toBeOneOf([423, 'cut'])
    await expectAttached(a, bytes, 'paused')

    await b.sql("update affix.uploads set expires_at = now() where entity_id = 'paused'")
    expect(await b.run('sweep')).toMatchObject({ code: 0 })
    await expectAttached(a, bytes, 'paused')
    const names = await storedFor(a, basename(path))
    if (a.s3) return expect(names).toHaveLength(1)
    const sizes = names.map((name) => statSync(join(a.dataDir, 'files', name)).size)
    expect(sizes.reduce((sum, size) => sum + size)).toBe(bytes.length)
  })

  it('hold no connection for an open upload', async () => {
    const small = randomBytes(2000)
    const paths = await Promise.all(
      Array.from({ length: 60 }, (_, index) => create(a, small.length, `open-${index}`)),
    )
    const requests = paths.map((path) => stalledPatch(a, path, 0, small, 1000))
    await untilLocked(a, paths.length)
    const connections = await a.sql('select from pg_stat_activity where datname = current_database()')
    expect(connections.length).toBeLessThan(paths.length / 2)
    for (const request of requests) request.finish()
    expect(new Set(await Promise.all(requests.map(({ status }) => status)))).toEqual(new Set([204]))
    await expectAttached(b, small, 'open-59')
  })

  it('resume on one after the other is killed with the lock', async () => {
    const { path } = await heldByA('killed')
    await a.kill()
    expect(await offsetOf(b, path)).toBeGreaterThanOrEqual(MiB)
    await resumeToEnd(b, path, bytes, 'killed')
    expect(await b.run('verify')).toMatchObject({ code: 0 })
  })
})
