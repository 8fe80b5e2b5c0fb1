import { chownSync, cpSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { startAffix } from '../support/affix.js'
import { copyDatabase } from '../support/database-copy.js'
import { stored, storedFor } from '../support/files.js'
import { client, succeeded } from '../support/http.js'
import { query } from '../support/postgres.js'
import { tempDir } from '../support/processes.js'
import { idOf, tus } from '../support/tus.js'
import { unmount } from '../support/volume.js'
import { keepBoth, LONG_AGO, leaveInDoubt, mayRemove, sweep } from './in-doubt.js'

const markerOf = (affix) => join(affix.dataDir, 'files/.affix-marker')

test("a staging system's volume in production's place loses no file and, after a while, takes none", async () => {
  const production = await startAffix()
  const api = client(production)
  const { deleted } = await leaveInDoubt(production)
  await production.stop()
  const [dataDir, databaseUrl] = [tempDir(), await copyDatabase(production.databaseUrl)]
  cpSync(join(production.dataDir, 'files'), join(dataDir, 'files'), { recursive: true })
  await production.run('adopt', '--data-dir', dataDir, '--database-url', databaseUrl)
  // Production is the busier of the two, so its generation is the higher.
  await production.sql('update affix.stores set generation = generation + 100')
  const mount = unmount(production.dataDir)
  cpSync(join(dataDir, 'files'), join(production.dataDir, 'files'), { recursive: true })

  const twin = await copyDatabase(production.databaseUrl, { exact: true })
  expect(await sweep(production, '--purge-after', '0', '--database-url', twin)).toMatchObject({ code: 1 })
  expect(await storedFor(production, deleted.uploadId)).toHaveLength(1)

  // Now as if staging had been set up an hour ago.
  const marker = JSON.parse(readFileSync(markerOf(production), 'utf8'))
  writeFileSync(
    markerOf(production),
    JSON.stringify({ ...marker, adoptedAt: new Date(Date.now() - 3_600_000) }),
  )
  await production.restart()
  const upload = await api.call('POST', '/v1/entities/invoice/1/attachments?filename=a', { body: 'lost?' })
  expect([upload.status, upload.body.detail]).toEqual([503, expect.stringContaining('another installation')])

  mount()
  expect((await api.get('/readyz')).status).toBe(200)
  expect(await sweep(production)).toMatchObject({ code: 0 })
})

test('a drill that adopts the store stops no upload of a production that has just been restarted', async () => {
  const production = await startAffix()
  const inDoubt = await leaveInDoubt(production)
  await production.restart()
  await production.run('adopt', '--database-url', await copyDatabase(production.databaseUrl))
  await (await keepBoth(production, inDoubt))()
})

test('after a failover that lost commits, adopting keeps what another instance restored in them', async () => {
  const quiet = await startAffix()
  const { deleted } = await leaveInDoubt(quiet)
  succeeded(await client(quiet).call('PUT', `/v1/attachments/${deleted.id}/hold`))
  succeeded(await client(quiet).call('DELETE', `/v1/attachments/${deleted.id}/hold`))
  const busy = await startAffix({ like: quiet })
  const [replica] = await quiet.sql('select generation, token from affix.stores')
  succeeded(await client(busy).post(`/v1/attachments/${deleted.id}/restore`))
  await busy.kill()
  await quiet.sql(`update affix.attachments set deleted_at = now();
    update affix.stores set generation = ${replica.generation}, token = '${replica.token}'`)

  await client(quiet).attach('invoice/after', 'after')
  expect(await mayRemove(quiet)).toBe(false)
  await quiet.run('adopt')
  await quiet.sql(LONG_AGO)
  expect(await sweep(quiet)).toMatchObject({ code: 0 })
  expect(await storedFor(quiet, deleted.uploadId)).toHaveLength(1)
})

test('a dump that is adopted keeps a small file that was finished just before production was killed', async () => {
  const production = await startAffix()
  const tusClient = tus(client(production))
  const marker = readFileSync(markerOf(production))
  const url = await tusClient.create('invoice/quick', 6)
  const databaseUrl = await copyDatabase(production.databaseUrl)
  succeeded(await tusClient.patch(url, 0, 'abcdef'))
  await production.kill()
  // So quick an upload does not wait for the marker. If this machine was too slow for that, the move is undone.
  writeFileSync(markerOf(production), marker)

  await production.run('adopt', '--database-url', databaseUrl)
  await query(databaseUrl, LONG_AGO)
  expect(await sweep(production, '--database-url', databaseUrl)).toMatchObject({ code: 0, expired: 1 })
  expect(await storedFor(production, idOf(url))).toHaveLength(1)
})

test('an adopted backup keeps the file of a batch that was completed after it', async () => {
  const production = await startAffix()
  const { uploadId } = await client(production).attach('invoice/1', 'in a batch')
  const batch = succeeded(
    await client(production).post('/v1/batches', { entityType: 'invoice', entityId: '2', fields: ['scan'] }),
  ).body
  await production.stop()
  // The backup was taken when the file had all its bytes, and was not verified yet.
  await production.sql(`update affix.uploads set state = 'received', auto_finish = true, attachment_id = null,
      batch_id = '${batch.id}', field = 'scan', entity_id = '2';
    delete from affix.attachments;
    update affix.stores set generation = 0, token = gen_random_uuid()`)

  await production.run('adopt')
  await production.sql(`${LONG_AGO}; update affix.batches set expires_at = now() - interval '1 day'`)
  expect(await sweep(production)).toMatchObject({ code: 0, finished: 1, expiredBatches: 1 })
  expect(await storedFor(production, uploadId)).toHaveLength(1)
})

test('an older backup from before there were markers keeps what the store has gained since', async () => {
  const production = await startAffix()
  const inDoubt = await leaveInDoubt(production)
  const databaseUrl = await copyDatabase(production.databaseUrl)
  await keepBoth(production, inDoubt)
  await client(production).attach('invoice/late', 'late')
  await production.stop()
  rmSync(markerOf(production))
  await query(databaseUrl, `delete from affix.stores; ${LONG_AGO}`)
  const before = await stored(production)

  expect(await sweep(production, '--database-url', databaseUrl)).toMatchObject({ code: 0, purged: 1 })
  expect(await stored(production)).toEqual(before)
})

test.runIf(process.getuid() === 0)(
  "`sudo affix adopt` writes a marker that the server's user can read",
  async () => {
    const affix = await startAffix()
    await affix.stop()
    rmSync(markerOf(affix))
    chownSync(join(affix.dataDir, 'files'), 1234, 2345)
    await affix.run('adopt')
    expect(statSync(markerOf(affix))).toMatchObject({ uid: 1234, gid: 2345 })
  },
)
