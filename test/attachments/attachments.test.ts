import { describe, expect, test } from 'vitest'
import { startAffix } from '../support/affix.js'
import { bytes, sha256 } from '../support/files.js'
import { client, outcome } from '../support/http.js'

const affix = await startAffix()
const api = client(affix)
const ids = (items) => items.map(({ id }) => id)
const search = async (query) => ids((await api.get(`/v1/attachments?${query}`)).body.items)

describe('lists', () => {
  test('page newest first, 50 at a time, with no gap or repeat while files are added', async () => {
    const made = []
    for (let n = 0; n < 53; n++) made.unshift(await api.attach('paged/1', `file ${n}`))
    const first = (await api.get('/v1/entities/paged/1/attachments')).body
    await api.attach('paged/1', 'one more')
    const second = (await api.get(`/v1/entities/paged/1/attachments?limit=3&cursor=${first.nextCursor}`)).body
    expect([first.items.length, second.nextCursor]).toEqual([50, null])
    expect([...first.items, ...second.items]).toEqual(made)
  })

  test.each(['=?utf-8?Q?Gr=C3=B6=C3=9Fe.pdf?=', "utf-8''a%20b.pdf", '=?x-none?Q?a?='])(
    'find the name %s, which an earlier version stored undecoded',
    async (name) => {
      const { id } = await api.attach('undecoded/1', name)
      await affix.sql('update affix.attachments set filename = $1 where id = $2', [name, id])
      expect(await search(`filename=${encodeURIComponent(name)}`)).toEqual([id])
    },
  )

  test('of an entity with nothing are empty', async () => {
    expect((await api.get('/v1/entities/new/1/attachments')).body).toEqual({ items: [], nextCursor: null })
  })

  test('across entities filter by type, id, digest, name and time', async () => {
    const old = await api.attach('order/x', 'shared', { filename: "50%_o'clock.txt" })
    await affix.sql("update affix.attachments set created_at = '2020-01-01T12:00Z' where id = $1", [old.id])
    const [same, other] = [await api.attach('order/y', 'shared'), await api.attach('quote/x', 'other')]
    expect(await search('entityType=Order')).toEqual(ids([same, old]))
    expect(await search('entity_id=x')).toEqual(ids([other, old]))
    expect(await search(`sha256=${sha256('shared').toUpperCase()}`)).toEqual(ids([same, old]))
    expect(await search(`filename=${encodeURIComponent("50%_o'clock.txt")}`)).toEqual(ids([old]))
    expect(await search('filename=%25')).toEqual([])
    expect(await search('entityType=order&since=2020-01-02')).toEqual(ids([same]))
    expect(await search('entityType=order&since=2020-01-01T13:00:00+01:00')).toEqual(ids([same, old]))
    expect(await search('entityType=order&since=2020-01-01 12:00:01Z&field=&_=123')).toEqual(ids([same]))
  })

  test.each([
    ['/v1/attachments?cursor=junk', 'invalid_cursor', /cursor/],
    [`/v1/uploads?cursor=${'9'.repeat(30)}`, 'invalid_cursor', /cursor/],
    ['/v1/events?after=-1', 'invalid_request', /after/],
    ['/v1/attachments?limit=1001', 'invalid_request', /"limit".* 1 to 1000/],
    ['/v1/attachments?limit=0', 'invalid_request', /"limit"/],
    ['/v1/attachments?since=01/02/2026', 'invalid_request', /"since".*2026-03-01/],
    ['/v1/attachments?since=2026-02-30', 'invalid_request', /"since"/],
    ['/v1/attachments?since=2026-02-01T10:00:00', 'invalid_request', /zone/],
    ['/v1/attachments?sha256=xyz', 'invalid_digest', /sha256/],
    ['/v1/attachments?entity=invoice', 'invalid_request', /Unknown query parameter "entity"/],
    ['/v1/attachments?entityId=a%00b', 'invalid_request', /control character/],
    ['/v1/attachments?deleted=maybe', 'invalid_request', /true or false/],
    ['/v1/uploads?state=done', 'invalid_request', /"state".*verified/],
    ['/v1/events?attachmentId=7', 'invalid_request', /attachmentId/],
    ['/v1/entities/a/%00/attachments', 'invalid_request', /control character/],
    ['/v1/entities/a/M%FCller/attachments', 'invalid_request', /UTF-8/],
  ])('%s is a 400 that names the cause', async (path, code, detail) => {
    expect((await api.get(path)).body).toMatchObject({
      status: 400,
      code,
      detail: expect.stringMatching(detail),
    })
  })
})

test.each(['junk', '%00', "1'%20or%201=1", '00000000-0000-4000-8000-000000000000'])(
  'the id %s is a 404 everywhere',
  async (id) => {
    const paths = [
      'attachments/ID',
      'attachments/ID/content',
      'attachments/ID/versions',
      'uploads/ID',
      'batches/ID',
    ]
    for (const path of paths)
      expect(outcome(await api.get(`/v1/${path.replace('ID', id)}`))).toEqual([404, 'not_found'])
    expect(outcome(await api.post(`/v1/uploads/${id}/complete`))).toEqual([404, 'not_found'])
    expect(outcome(await api.post('/v1/entities/a/1/attachments', { uploadId: id }))).toEqual([
      404,
      'not_found',
    ])
  },
)

test('an unknown route and a wrong method are problem documents', async () => {
  expect(outcome(await api.get('/v2/things'))).toEqual([404, 'not_found'])
  const answer = await api.call('DELETE', '/v1/attachments')
  expect([...outcome(answer), answer.headers.allow]).toEqual([405, 'method_not_allowed', 'GET'])
})

describe('the same file again', () => {
  const send = (query, body = 'same') =>
    api.call('POST', `/v1/entities/again/1/attachments?${new URLSearchParams(query)}`, { body })

  test('gives the attachment it has, unless its name, field or metadata differs', async () => {
    const query = { filename: 'a.txt', metadata: '{"a":1,"b":[2]}' }
    const first = await send(query)
    const again = await send({ ...query, metadata: '{"b":[2],"a":1}' })
    expect([first.status, again.status, again.body]).toEqual([201, 200, first.body])
    for (const change of [{ filename: 'b.txt' }, { field: 'x' }, { metadata: '{"a":2}' }]) {
      expect((await send({ ...query, ...change })).status).toBe(201)
    }
  })

  test('after a delete is a new attachment', async () => {
    const { id } = (await send({ filename: 'deleted.txt' })).body
    await api.call('DELETE', `/v1/attachments/${id}`)
    expect((await send({ filename: 'deleted.txt' })).status).toBe(201)
  })
})

describe('a field', () => {
  const put = (entity, text, server = api) => server.attach(entity, text, { field: 'contract' })
  const versions = async ({ id }) => (await api.get(`/v1/attachments/${id}/versions`)).body.items

  test('shows its current version in lists, and all of them in /versions', async () => {
    const [one, two] = [await put('deal/1', 'one'), await put('deal/1', 'two')]
    const loose = await api.attach('deal/1', 'loose')
    expect(await put('deal/1', 'two')).toEqual(two)
    const three = await put('deal/1', 'one')
    expect([one, two, three].map(({ version }) => version)).toEqual([1, 2, 3])
    expect(await api.list('deal/1')).toEqual([three, loose])
    expect(await api.list('deal/1', '?field=contract')).toEqual([three])
    expect(await versions(one)).toEqual([three, two, one])
    expect(await versions(loose)).toEqual([loose])
    expect(String(await api.download(two.id))).toBe('two')
  })

  test('falls back to the version before a deleted one, and never gives its number again', async () => {
    const [one, two] = [await put('deal/2', 'one'), await put('deal/2', 'two')]
    await api.call('DELETE', `/v1/attachments/${two.id}`)
    expect(await api.list('deal/2')).toEqual([one])
    await affix.run('sweep', '--purge-after', '0')
    expect(await versions(one)).toEqual([one])
    expect((await put('deal/2', 'three')).version).toBe(3)
  })

  test('numbers racing files with no gap or tie, across two instances', async () => {
    const servers = [api, client(await startAffix({ like: affix }))]
    const made = await Promise.all(
      Array.from({ length: 24 }, (_, n) => put('deal/3', bytes(100, n), servers[n % 2])),
    )
    expect((await versions(made[0])).map(({ version }) => version)).toEqual(made.map((_, n) => 24 - n))
    expect(await api.list('deal/3')).toMatchObject([{ version: 24 }])
  })
})
