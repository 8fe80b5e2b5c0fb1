import pg from 'pg'
import { describe, expect, test } from 'vitest'
import { runAffix, startAffix } from '../support/affix.js'
import { bytes, sha256, storedFor } from '../support/files.js'
import { client, eventually, outcome } from '../support/http.js'
import { stores } from '../support/parts.js'
import { BYTES, idOf, metadata, tus } from '../support/tus.js'

const affix = await startAffix({ flags: ['--api-key', 'erp:secret', '--retain', 'Contract=10y'] })
const api = client(affix, 'secret')
const on = (method, { id }, rest = '') => api.call(method, `/v1/attachments/${id}${rest}`)
const purgeNow = (...flags) => affix.run('sweep', '--purge-after', '0', ...flags)
const types = (events) => events.map(({ type }) => type)

describe('the trail', () => {
  test("tells an attachment's whole life, once for each change, and outlives it", async () => {
    const { body: file } = await api.call('POST', '/v1/entities/invoice/1/attachments?filename=a.txt', {
      body: 'abc',
      headers: { 'X-Request-Id': 'erp-4711', 'X-Forwarded-For': '203.0.113.9' },
    })
    await on('HEAD', file, '/content')
    await api.get(`/v1/attachments/${file.id}/content`, { headers: { Range: 'bytes=1-2' } })
    for (const [method, rest] of [
      ['PUT', '/hold'],
      ['DELETE', '/hold'],
      ['DELETE', ''],
      ['POST', '/restore'],
      ['DELETE', ''],
    ]) {
      for (const _ of [1, 2]) expect((await on(method, file, rest)).status).toBeLessThan(300)
    }
    await purgeNow()

    const events = await api.events(`attachmentId=${file.id}`)
    expect(types(events)).toEqual([
      ...[
        'upload.verified',
        'attachment.created',
        'attachment.downloaded',
        'attachment.held',
        'attachment.released',
      ],
      ...['attachment.deleted', 'attachment.restored', 'attachment.deleted', 'attachment.purged'],
    ])
    const proof = { filename: 'a.txt', size: 3, sha256: sha256('abc') }
    // The forwarded address is not believed: the server was not told of a proxy.
    const who = { actor: 'erp', address: '127.0.0.1', requestId: 'erp-4711', createdAt: file.createdAt }
    expect(events[1]).toMatchObject({
      ...who,
      entityType: 'invoice',
      entityId: '1',
      uploadId: file.uploadId,
      data: proof,
    })
    expect(events[2].data.range).toBe('1-2')
    expect(events.at(-1)).toMatchObject({ actor: 'affix:sweep', data: { ...proof, bytesFreed: true } })
    expect((await api.get('/v1/events?entityType=Invoice&entityId=1')).body.items).toEqual(
      events.toReversed(),
    )
  })

  test('tells why an upload was rejected', async () => {
    await tus(api).post(
      'invoice/2',
      { ...BYTES, 'Upload-Length': 3, ...metadata({ sha256: sha256('x') }) },
      'abc',
    )
    expect(await api.events('entityType=invoice&entityId=2')).toMatchObject([
      {
        type: 'upload.rejected',
        actor: 'erp',
        data: { sha256: sha256('abc'), error: { code: 'digest_mismatch' } },
      },
    ])
  })

  test.each([
    "update affix.events set actor = 'x'",
    'delete from affix.events',
    'truncate affix.events',
    'set session_replication_role = replica; delete from affix.events',
  ])('is kept by Postgres from "%s"', (statement) =>
    expect(affix.sql(statement)).rejects.toThrow(/append-only/),
  )

  test('has no change without its event', async () => {
    const file = await api.attach('invoice/3', 'abc')
    await affix.sql("alter table affix.events add constraint refuse check (entity_id <> '3') not valid")
    const url = await tus(api).create('invoice/3', 3)
    const answers = [
      await on('DELETE', file),
      await on('GET', file, '/content'),
      await tus(api).patch(url, 0, 'new'),
    ]
    expect(answers.map(outcome)).toEqual(Array(3).fill([500, 'internal_error']))
    expect(String(answers[0].bytes)).not.toMatch(/constraint/)
    expect((await tus(api).head(url)).status).toBe(423)
    expect(await api.list('invoice/3')).toEqual([file])

    await affix.sql('alter table affix.events drop constraint refuse')
    expect(String(await api.download((await tus(api).head(url)).headers['attachment-id']))).toBe('new')
  })

  test('read forward misses no event that commits after a later one', async () => {
    const [{ id: start }] = (await api.get('/v1/events?limit=1')).body.items
    const slow = new pg.Client(affix.databaseUrl)
    await slow.connect()
    await slow.query(
      "begin; insert into affix.events (type, actor, data) values ('upload.expired', 'slow', '{}')",
    )
    await api.attach('invoice/4', 'overtakes')
    const reading = api.get(`/v1/events?after=${start}&limit=2`)
    await eventually(
      async () =>
        (
          await affix.sql(
            "select from pg_stat_activity where datname = current_database() and query like '%virtual' || 'transaction%'",
          )
        ).length,
    )
    await slow.query('commit')
    await slow.end()
    const first = (await reading).body
    const second = (await api.get(`/v1/events?after=${start}&cursor=${first.nextCursor}`)).body
    expect(types([...first.items, ...second.items])).toEqual([
      'upload.expired',
      'upload.verified',
      'attachment.created',
    ])
  })
})

describe('a deleted attachment', () => {
  test('leaves the list, keeps its bytes, and comes back whole', async () => {
    const file = await api.attach('order/1', bytes(99))
    expect((await on('DELETE', file)).status).toBe(204)
    await affix.run('sweep')
    expect(await api.list('order/1')).toEqual([])
    expect(await api.list('order/1', '?deleted=true')).toEqual([{ ...file, deletedAt: expect.any(String) }])
    expect(outcome(await on('GET', file, '/content'))).toEqual([404, 'not_found'])
    expect(outcome(await api.call('DELETE', `/v1/uploads/${file.uploadId}`))).toEqual([409, 'upload_in_use'])
    expect((await on('POST', file, '/restore')).body).toEqual(file)
    expect(await api.download(file.id)).toEqual(bytes(99))
  })

  test.each(stores)('on %s is purged after its time, and its bytes go with the last link', async (store) => {
    const server = await startAffix({ store, flags: ['--purge-after', '1s', '--sweep-interval', '200ms'] })
    const api = client(server)
    const first = await api.attach('asset/1', bytes(99))
    const second = (await api.post('/v1/entities/asset/2/attachments', { uploadId: first.uploadId })).body
    async function purge({ id }) {
      await api.call('DELETE', `/v1/attachments/${id}`)
      await eventually(async () => (await api.get(`/v1/attachments/${id}`)).status === 404)
    }
    await purge(first)
    expect((await api.post(`/v1/attachments/${first.id}/restore`)).status).toBe(404)
    expect(await api.download(second.id)).toEqual(bytes(99))
    expect((await api.upload(first.uploadId)).attachmentId).toBe(second.id)
    await purge(second)
    await eventually(async () => (await storedFor(server, first.uploadId)).length === 0)
    expect((await api.post('/v1/entities/asset/3/attachments', { uploadId: first.uploadId })).status).toBe(
      410,
    )
    await server.stop()
  })
})

test('a legal hold makes delete a 409, and blocks the purge of what was deleted before it', async () => {
  const [live, deleted] = [await api.attach('order/2', 'live'), await api.attach('order/2', 'deleted')]
  await on('DELETE', deleted)
  for (const file of [live, deleted]) expect((await on('PUT', file, '/hold')).body.hold).toBe(true)
  expect(outcome(await on('DELETE', live))).toEqual([409, 'attachment_held'])
  await purgeNow()
  expect(await storedFor(affix, deleted.uploadId)).toHaveLength(1)
  await on('DELETE', deleted, '/hold')
  await purgeNow()
  expect(await storedFor(affix, deleted.uploadId)).toEqual([])
})

test('a retention period makes delete a 409 until it ends, and blocks the purge', async () => {
  const contract = await api.attach('contract/1', 'signed')
  const { body } = await on('DELETE', contract)
  expect(body.code).toBe('attachment_retained')
  expect(new Date(body.retainedUntil).getFullYear() - new Date().getFullYear()).toBeGreaterThanOrEqual(10)
  await affix.sql("update affix.attachments set created_at = now() - interval '11 years' where id = $1", [
    contract.id,
  ])
  expect((await on('DELETE', contract)).status).toBe(204)
  await purgeNow('--retain', 'contract=12y')
  expect((await on('GET', contract)).status).toBe(200)
  await purgeNow()
  expect((await on('GET', contract)).status).toBe(404)
})

test.each([
  ['--retain', 'contract=10y'],
  ['--purge-after', '1y'],
])("a sweep that lacks the server's %s refuses to run", async (flag, value) => {
  const server = await startAffix({ flags: [flag, value] })
  const bare = ['sweep', '--data-dir', server.dataDir, '--database-url', server.databaseUrl]
  expect(await runAffix(bare)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(`runs with ${flag}`),
  })
  expect((await runAffix([...bare, flag, value])).code).toBe(0)
})

test('a tus upload whose own attachment was purged never shows as complete through another link', async () => {
  const url = await tus(api).create('order/3', 3)
  const id = (await tus(api).patch(url, 0, 'abc')).headers['attachment-id']
  const other = (await api.post('/v1/entities/order/4/attachments', { uploadId: idOf(url) })).body
  await on('DELETE', { id })
  await purgeNow()
  expect((await tus(api).head(url)).status).toBe(410)
  expect(String(await api.download(other.id))).toBe('abc')
})
