import { rmSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { startAffix } from '../support/affix.js'
import { copyDatabase } from '../support/database-copy.js'
import { stored, storedFor } from '../support/files.js'
import { client, eventually, outcome, succeeded } from '../support/http.js'
import { stores } from '../support/parts.js'
import { createDatabase, query } from '../support/postgres.js'
import { mustRun, tempDir } from '../support/processes.js'
import { idOf, tus } from '../support/tus.js'
import { keepBoth, LONG_AGO, leaveInDoubt, mayRemove, sweep } from './in-doubt.js'

describe.each(stores)('a copy of the database, on %s', (store) => {
  test('that is behind removes and overwrites nothing, and production goes on sweeping', async () => {
    const production = await startAffix({ store })
    const inDoubt = await leaveInDoubt(production)
    succeeded(await tus(client(production)).patch(await tus(client(production)).create(null, 1), 0, 'u'))
    const databaseUrl = await copyDatabase(production.databaseUrl, { exact: true })
    const expectKept = await keepBoth(production, inDoubt)
    await production.kill()
    const before = await stored(production)

    const copy = await startAffix({ like: production, databaseUrl })
    const api = client(copy)
    expect(copy.logs()).toMatch(/behind its store.*removes nothing.*affix adopt/)
    expect(await mayRemove(copy)).toBe(false)
    const resumed = await tus(api).patch(inDoubt.path, 3, 'XYZ')
    expect([resumed.status, resumed.body.detail]).toEqual([503, expect.stringContaining('affix adopt')])
    await copy.sql(LONG_AGO)
    expect(await sweep(copy)).toMatchObject({ code: 1, expired: 0, purged: 0, freed: 0 })
    for (const { id } of await copy.sql('select id from affix.uploads'))
      await api.call('DELETE', `/v1/uploads/${id}`)
    expect(await copy.sql("select from affix.uploads where bytes = 'doomed'")).toHaveLength(2)
    expect(await stored(production)).toEqual(before)

    // It might be production after a failover, so it takes new files.
    expect((await api.get('/readyz')).status).toBe(200)
    expect(String(await api.download((await api.attach('invoice/new', 'new')).id))).toBe('new')

    await production.restart()
    await expectKept()
    const { path, deleted } = await leaveInDoubt(production)
    await production.sql(LONG_AGO)
    expect(await sweep(production)).toMatchObject({ code: 0 })
    await eventually(async () => (await storedFor(production, deleted.uploadId)).length === 0)
    expect(await storedFor(production, idOf(path))).toEqual([])
    expect(await mayRemove(production)).toBe(true)
    await Promise.all([production.stop(), copy.stop()])
  })

  test('that is adopted keeps as orphans what it does not know, and then sweeps its own', async () => {
    const production = await startAffix({ store })
    const inDoubt = await leaveInDoubt(production)
    const databaseUrl = await copyDatabase(production.databaseUrl)
    await keepBoth(production, inDoubt)
    const late = await client(production).attach('invoice/late', 'late')
    await production.stop()
    const before = await stored(production)

    const restored = await startAffix({ like: production, databaseUrl })
    expect(await restored.run('adopt')).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/now belongs.*: 2\./s),
    })
    expect((await tus(client(restored)).patch(inDoubt.path, 3, 'XYZ')).status).toBe(410)
    const own = await leaveInDoubt(restored)
    await restored.sql(LONG_AGO)
    expect(await sweep(restored)).toMatchObject({ code: 0 })
    await restored.stop()
    expect(await stored(restored)).toEqual(before)
    expect(
      await restored.sql(
        "select attachment_id as id, data->'bytesFreed' as freed from affix.events where type = 'attachment.purged' order by 2",
      ),
    ).toEqual([
      { id: inDoubt.deleted.id, freed: false },
      { id: own.deleted.id, freed: true },
    ])
    const { problems } = JSON.parse((await restored.run('verify', '--json')).stdout)
    expect(new Set(problems.map(({ kind, uploadId }) => `${kind} ${uploadId}`))).toEqual(
      new Set([idOf(inDoubt.path), inDoubt.deleted.uploadId, late.uploadId].map((id) => `orphaned ${id}`)),
    )
    expect((await restored.run('adopt')).stdout).toContain('already belongs')
  })
})

describe('beside a production that runs', async () => {
  const production = await startAffix()
  const api = client(production)
  /** Until the marker has stopped moving. */
  const settle = () => sleep(1500)

  test('each way of making bytes worth keeping puts an exact copy behind before it is answered', async () => {
    const { path, deleted } = await leaveInDoubt(production)
    const unlinked = await tus(api).create(null, 1)
    await tus(api).patch(unlinked, 0, 'u')
    await settle()
    const steps = [
      () => tus(api).patch(path, 3, 'def'),
      () => api.post(`/v1/attachments/${deleted.id}/restore`),
      () => api.call('PUT', `/v1/attachments/${deleted.id}/hold`),
      () => api.post('/v1/entities/invoice/linked/attachments', { uploadId: idOf(unlinked) }),
    ]
    for (const step of steps) {
      const databaseUrl = await copyDatabase(production.databaseUrl, { exact: true })
      succeeded(await step())
      production.signal('SIGSTOP')
      const swept = await sweep(production, '--database-url', databaseUrl).finally(() =>
        production.signal('SIGCONT'),
      )
      expect(swept.stderr, String(step)).toContain('behind its store')
    }
  })

  test('a dump of an idle database removes nothing, and what it holds, production does not purge', async () => {
    const { deleted } = await leaveInDoubt(production)
    await settle()
    const databaseUrl = await copyDatabase(production.databaseUrl)
    await query(databaseUrl, LONG_AGO)
    const copy = await startAffix({ like: production, databaseUrl })
    expect(await sweep(copy)).toMatchObject({
      code: 1,
      purged: 0,
      stderr: expect.stringContaining('removes nothing'),
    })

    succeeded(await client(copy).post(`/v1/attachments/${deleted.id}/restore`))
    await production.sql(LONG_AGO)
    expect(await sweep(production)).toMatchObject({
      purged: 0,
      stderr: expect.stringContaining('wants files kept'),
    })
    expect(await client(copy).download(deleted.id)).toHaveLength(deleted.size)
    await (await keepBoth(production, await leaveInDoubt(production)))()

    await copy.stop()
    await production.run('adopt')
    expect(await sweep(production)).toMatchObject({ code: 0 })
    expect(await storedFor(production, deleted.uploadId)).toEqual([])
  })

  test('a drill that adopts the store stops no upload in production, and then neither removes', async () => {
    const inDoubt = await leaveInDoubt(production)
    const live = await api.attach('invoice/live', 'live')
    const drill = ['--database-url', await copyDatabase(production.databaseUrl)]
    expect((await production.run('adopt', ...drill)).code).toBe(0)

    const expectKept = await keepBoth(production, inDoubt)
    expect((await api.get('/readyz')).status).toBe(200)
    expect(production.logs()).toContain('Another database has taken over the store')
    await query(drill[1], `update affix.attachments set deleted_at = now(); ${LONG_AGO}`)
    expect(await sweep(production, ...drill)).toMatchObject({ code: 1, purged: 0, expired: 0 })
    await expectKept()
    expect(String(await api.download(live.id))).toBe('live')

    expect((await production.run('adopt')).stdout).not.toContain('will stay')
    expect(await sweep(production)).toMatchObject({ code: 0 })
  })

  test('a new database is a stranger: it says so, and leaves the marker alone', async () => {
    const stranger = await startAffix({ dataDir: production.dataDir })
    await client(stranger).attach('invoice/1', 'strange')
    expect(await sweep(stranger)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('stranger to its store'),
    })
    expect((await stranger.run('verify')).stderr).toContain('stranger to its store')
    await stranger.stop()
    expect(await sweep(production)).toMatchObject({ code: 0 })
  })
})

test('a move by dump and restore takes one command, and unfinished uploads go on', async () => {
  const old = await startAffix()
  const inDoubt = await leaveInDoubt(old)
  await old.stop()
  const moved = await startAffix({ like: old, databaseUrl: await copyDatabase(old.databaseUrl) })
  expect(moved.logs()).toContain('is a copy of the one')
  expect(outcome(await tus(client(moved)).patch(inDoubt.path, 3, 'def'))).toEqual([
    503,
    'storage_unavailable',
  ])
  expect((await moved.run('adopt')).stdout).not.toContain('will stay')
  await (await keepBoth(moved, inDoubt))()
  expect(await mayRemove(moved)).toBe(true)
})

test("a copy of Postgres's own folder, which has the same identity, removes nothing once it is behind", async () => {
  const production = await startAffix({ embedded: true })
  const inDoubt = await leaveInDoubt(production)
  await production.stop()
  const dataDir = join(tempDir(), 'copy')
  await mustRun(['cp', '-a', production.dataDir, dataDir])
  rmSync(join(dataDir, 'files'), { recursive: true })
  symlinkSync(join(production.dataDir, 'files'), join(dataDir, 'files'))
  await production.restart()
  const expectKept = await keepBoth(production, inDoubt)

  const swept = await sweep(production, '--data-dir', dataDir, '--purge-after', '0')
  expect(swept).toMatchObject({ code: 1, purged: 0, stderr: expect.stringContaining('behind its store') })
  await expectKept()
})

test("a role that may not read the cluster's identifier sweeps its own store, and is told from its copy", async () => {
  const admin = await createDatabase()
  const url = new URL(admin)
  const role = url.pathname.slice(1)
  await query(
    admin,
    `create role ${role} login password 'secret'; grant create on database ${role} to ${role};
    revoke execute on function pg_control_system() from public`,
  )
  Object.assign(url, { username: role, password: 'secret' })
  const affix = await startAffix({ databaseUrl: url.href })
  await client(affix).attach('invoice/1', 'kept')
  await affix.stop()
  expect(await query(admin, "select from affix.stores where home ? 'cluster'")).toEqual([])
  for (const databaseUrl of [url.href, admin])
    expect(await sweep(affix, '--database-url', databaseUrl)).toMatchObject({ code: 0 })
  expect((await sweep(affix, '--database-url', await copyDatabase(admin))).stderr).toContain('is a copy')
})
