import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { startAffix } from '../support/affix.js'
import { bytes, stored, storedFor } from '../support/files.js'
import { client, eventually, outcome } from '../support/http.js'
import { stores } from '../support/parts.js'
import { idOf, tus, tusUpload } from '../support/tus.js'

const age = (affix) => affix.sql("update affix.uploads set expires_at = now() - interval '1s'")
const sweep = async (affix) => JSON.parse((await affix.run('sweep', '--json')).stdout)

/** A server that leaves all sweeping to the test: its first sweep has run, and the next is far off. */
async function startUnswept(store) {
  const affix = await startAffix({ store, flags: ['--sweep-interval', '1d'] })
  const url = await tus(client(affix)).create(null, 1)
  await age(affix)
  await eventually(() => affix.logs().includes('"msg":"swept"'))
  expect((await client(affix).upload(idOf(url))).state).toBe('expired')
  return affix
}

describe.each(stores)('the sweep, on %s', async (store) => {
  const affix = await startUnswept(store)
  const api = client(affix)
  const t = tus(api)

  async function halfDone(entity) {
    const url = await t.create(entity, 6)
    await t.patch(url, 0, 'abc')
    return url
  }

  test('removes an idle upload, and spares a slow one, a stalled request and finished ones', async () => {
    const server = await startAffix({ store, flags: ['--expire-after', '4s', '--sweep-interval', '200ms'] })
    const api = client(server)
    const t = tus(api)
    const finished = await tusUpload(api, 'a/finished', bytes(1000))
    const unlinked = await tusUpload(api, null, bytes(1000, 2))
    const idle = await t.create('a/idle', 1000)
    await t.patch(idle, 0, bytes(500))
    const held = t.openPatch(await t.create('a/held', 2), 0, { 'Content-Length': 2 })
    held.request.write('a')

    // Twice the expiry time from its creation, but never idle for long.
    const slow = await tusUpload(api, 'a/slow', bytes(16), {
      chunkSize: 1,
      onBeforeRequest: () => sleep(500),
    })
    await eventually(async () => (await storedFor(server, idOf(idle))).length === 0)
    held.request.end('b')

    expect((await t.head(idle)).status).toBe(410)
    expect(outcome(await t.patch(idle, 500, 'x'))).toEqual([410, 'upload_expired'])
    expect(await api.events('type=upload.expired')).toMatchObject([
      { uploadId: idOf(idle), actor: 'affix:sweep' },
    ])
    expect(String(await api.download((await held.answer).headers['attachment-id']))).toBe('ab')
    expect(await api.download(slow.attachmentId)).toEqual(bytes(16))
    expect(await api.download(finished.attachmentId)).toEqual(bytes(1000))
    expect((await api.upload(unlinked.id)).state).toBe('verified')
    expect(await stored(server)).toHaveLength(4)
    await server.stop()
  })

  test('is safe when several run at once: each upload expires once', async () => {
    const urls = await Promise.all(Array.from({ length: 40 }, () => halfDone('a/many')))
    await age(affix)
    const reports = await Promise.all([sweep(affix), sweep(affix), sweep(affix)])
    expect(reports.reduce((sum, { expired, failed }) => sum + expired + failed, 0)).toBe(40)
    expect((await api.events('entityId=many')).map((event) => event.uploadId).sort()).toEqual(
      urls.map(idOf).sort(),
    )
    expect(await stored(affix)).toEqual([])
  })

  test('need not have run for an upload past its time to be gone', async () => {
    const url = await halfDone('a/late')
    await age(affix)
    expect(outcome(await t.patch(url, 3, 'def'))).toEqual([410, 'upload_expired'])
    expect(await storedFor(affix, idOf(url))).toEqual([])
  })

  test('frees bytes whose removal a crash cut short', async () => {
    const url = await halfDone('a/doomed')
    await affix.sql("update affix.uploads set state = 'terminated', bytes = 'doomed' where id = $1", [
      idOf(url),
    ])
    expect(await storedFor(affix, idOf(url))).not.toEqual([])
    expect(await sweep(affix)).toMatchObject({ freed: 1, failed: 0 })
    expect(await storedFor(affix, idOf(url))).toEqual([])
  })

  test.each([
    ['fails', "raise 'broken'"],
    ['is cancelled, as one that times out is', 'raise query_canceled'],
  ])('goes on to later rows and steps when a query %s', async (_, failure) => {
    const [stuck, next, doomed] = [
      await halfDone('a/stuck'),
      await halfDone('a/next'),
      await halfDone('a/last'),
    ]
    await affix.sql(`
      update affix.uploads set state = 'terminated', bytes = 'doomed' where id = '${idOf(doomed)}';
      update affix.uploads set expires_at = now() - interval '1s';
      create function fail() returns boolean language plpgsql as $$ begin ${failure}; end $$;
      alter table affix.events add check (case when upload_id = '${idOf(stuck)}' then fail() end) not valid;
      alter table affix.batches rename to hidden;
      create view affix.batches as select * from affix.hidden where (select fail());
      insert into affix.hidden values (gen_random_uuid(), 'open', 'a', 'b', '{}', '{}', '', '', now(), now())`)
    const report = await sweep(affix).finally(() =>
      affix.sql(
        `drop function fail cascade; delete from affix.hidden; alter table affix.hidden rename to batches`,
      ),
    )
    expect(report).toMatchObject({ failed: 2, expired: 1, freed: 1 })
    expect((await api.upload(idOf(next))).state).toBe('expired')
    expect(await sweep(affix)).toMatchObject({ failed: 0, expired: 1 })
  })

  test('finishes a received tus upload however old, but never completes a chunked one for its client', async () => {
    const url = await halfDone('a/received')
    await affix.sql("update affix.uploads set state = 'received', size = 3 where id = $1", [idOf(url)])
    const { body: chunked } = await api.post('/v1/uploads', {
      filename: 'a',
      size: 3,
      entityType: 'a',
      entityId: 'waits',
    })
    await api.call('PUT', `/v1/uploads/${chunked.id}/chunks/0`, { body: 'abc' })
    await affix.sql("update affix.uploads set expires_at = now() - interval '1s' where id = $1", [idOf(url)])
    expect(await sweep(affix)).toMatchObject({ finished: 1, expired: 0 })
    expect(String(await api.download((await api.list('a/received'))[0].id))).toBe('abc')
    expect((await t.head(`/files/${chunked.id}`)).status).toBe(404)
    expect((await api.upload(chunked.id)).state).toBe('received')

    await age(affix)
    expect(await sweep(affix)).toMatchObject({ finished: 0, expired: 1 })
    expect(await api.list('a/waits')).toEqual([])
  })
})

test.runIf(stores.includes('s3'))(
  'a server on another store says so, and its sweep leaves those uploads alone',
  async () => {
    const onDisk = await startAffix()
    const { attachmentId } = await tusUpload(client(onDisk), 'a/1', bytes(10))
    const path = new URL(await tus(client(onDisk)).create('a/1', 5)).pathname
    await onDisk.stop()
    const onS3 = await startAffix({ store: 's3', databaseUrl: onDisk.databaseUrl })
    for (const answer of [
      await client(onS3).get(`/v1/attachments/${attachmentId}/content`),
      await tus(client(onS3)).patch(path, 0, 'a'),
    ]) {
      expect(answer.body).toMatchObject({
        code: 'store_mismatch',
        detail: expect.stringMatching(/store "disk".*"s3:\/\//),
      })
    }
    await age(onS3)
    expect(await sweep(onS3)).toMatchObject({ expired: 0, failed: 0 })
    expect((await tus(client(onS3)).head(path)).status).toBe(410)
    await onDisk.restart()
    expect(await client(onDisk).download(attachmentId)).toEqual(bytes(10))
  },
)
