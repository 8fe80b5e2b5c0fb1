import pg from 'pg'
import { describe, expect, test } from 'vitest'
import { connect } from '../../src/db/connection.js'
import { expireUnlinked } from '../../src/uploads/ending/expire-unlinked.js'
import { startAffix } from '../support/affix.js'
import { bytes, storedFor } from '../support/files.js'
import { client, eventually, outcome } from '../support/http.js'
import { scrape } from '../support/metrics.js'
import { stores } from '../support/parts.js'
import { onCleanup } from '../support/processes.js'
import { tusUpload } from '../support/tus.js'

const age = (affix, ...uploads) =>
  affix.sql("update affix.uploads set verified_at = verified_at - interval '4 days' where id = any($1)", [
    uploads.map(({ id }) => id),
  ])
const link = (api, entity, { id }) => api.post(`/v1/entities/${entity}/attachments`, { uploadId: id })

async function inOpenBatch(api) {
  const { body: batch } = await api.post('/v1/batches', {
    entityType: 'a',
    entityId: 'batch',
    fields: ['jar'],
  })
  return { batch, ...(await tusUpload(api, null, bytes(7), { metadata: { batch: batch.id, field: 'jar' } })) }
}

/** Stops each transaction at its event, which comes after its change to the upload. */
async function stallEvents(affix) {
  const blocker = new pg.Client(affix.databaseUrl)
  await blocker.connect()
  await blocker.query('begin; lock affix.events in share mode')
  const waiting =
    "select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'"
  return {
    waitedForBy: (count) => eventually(async () => (await affix.sql(waiting)).length >= count),
    release: () => blocker.end(),
  }
}

const keeping = await startAffix()

test('unlinked uploads are measured, and by default kept for ever', async () => {
  const affix = keeping
  const api = client(affix)
  const measured = async () => {
    const metrics = await scrape(api)
    const days = Math.round(metrics.affix_unlinked_oldest_seconds / 86_400)
    return [metrics.affix_unlinked_uploads, metrics.affix_unlinked_bytes, days]
  }
  expect(await measured()).toEqual([0, 0, 0])
  const old = await tusUpload(api, null, bytes(100))
  await tusUpload(api, null, bytes(20))
  await age(affix, old, await tusUpload(api, 'a/linked', bytes(3)), await inOpenBatch(api))
  expect(await affix.run('sweep')).toMatchObject({ code: 0 })
  expect(await measured()).toEqual([2, 120, 4])

  // Nor does a sweep remove them that has the setting while the server lacks it.
  expect((await affix.run('sweep', '--expire-unlinked-after', '1d')).stderr).toContain(
    '--expire-unlinked-after',
  )
  expect((await link(api, 'a/late', old)).status).toBe(201)
  expect(await measured()).toEqual([1, 20, 0])
})

describe.each(stores)('with --expire-unlinked-after, on %s', async (store) => {
  const affix = await startAffix({
    store,
    flags: ['--expire-unlinked-after', '3d', '--sweep-interval', '200ms'],
  })
  const api = client(affix)
  const expired = ({ id }) => eventually(async () => (await api.upload(id)).state === 'expired')

  test('an old unlinked upload expires, and young, linked, deleted and batched ones stay', async () => {
    const [young, linked, deleted, batched, old] = [
      await tusUpload(api, null, bytes(1)),
      await tusUpload(api, null, bytes(2)),
      await tusUpload(api, 'a/deleted', bytes(3)),
      await inOpenBatch(api),
      await tusUpload(api, null, bytes(4)),
    ]
    await link(api, 'a/linked', linked)
    await api.call('DELETE', `/v1/attachments/${deleted.attachmentId}`)
    // Its last byte came long ago, but it was verified only now, as after an outage of the scanner.
    await affix.sql("update affix.uploads set expires_at = now() - interval '9 days' where id = $1", [
      young.id,
    ])
    await age(affix, linked, deleted, batched, old)

    await expired(old)
    await expect.poll(() => storedFor(affix, old.id)).toEqual([])
    const error = { detail: expect.stringContaining('--expire-unlinked-after') }
    expect((await link(api, 'a/late', old)).body).toMatchObject({
      status: 410,
      code: 'upload_expired',
      ...error,
    })
    expect(await api.events('type=upload.expired')).toMatchObject([
      { uploadId: old.id, actor: 'affix:sweep', data: { error } },
    ])
    for (const { id } of [young, linked, deleted]) expect(await storedFor(affix, id)).not.toEqual([])
    const { attachments } = (await api.post(`/v1/batches/${batched.batch.id}/complete`)).body
    expect(await api.download(attachments[0].id)).toEqual(bytes(7))
  })

  test('an upload that an earlier version verified counts from its old expiry', async () => {
    const [young, old] = [await tusUpload(api, null, bytes(1)), await tusUpload(api, null, bytes(2))]
    const forget =
      'update affix.uploads set verified_at = null, expires_at = now() - $2::interval where id = $1'
    await affix.sql(forget, [young.id, '2 days'])
    await affix.sql(forget, [old.id, '4 days'])
    await expired(old)
    expect((await api.upload(young.id)).state).toBe('verified')
  })

  test('a link that comes while the upload is expiring is refused', async () => {
    const upload = await tusUpload(api, null, bytes(5))
    const events = await stallEvents(affix)
    await age(affix, upload)
    await events.waitedForBy(1)
    const linking = link(api, 'a/race', upload)
    await events.waitedForBy(2)
    await events.release()
    expect(outcome(await linking)).toEqual([410, 'upload_expired'])
    expect(await api.list('a/race')).toEqual([])
  })
})

test('an expiry that comes while the upload is being linked leaves it alone', async () => {
  const api = client(keeping)
  const db = connect({ connectionString: keeping.databaseUrl })
  onCleanup(() => db.destroy())
  const upload = await tusUpload(api, null, bytes(5))
  await age(keeping, upload)
  const events = await stallEvents(keeping)
  const linking = link(api, 'a/race', upload)
  await events.waitedForBy(1)
  const expiring = expireUnlinked({ db, settings: { expireUnlinkedAfterMs: 1000 } }, upload)
  await events.waitedForBy(2)
  await events.release()
  expect(await expiring).toBe(false)
  expect(await api.download((await linking).body.id)).toEqual(bytes(5))
})
