import { describe, expect, test } from 'vitest'
import { startAffix } from '../support/affix.js'
import { bytes, pdf, stored } from '../support/files.js'
import { form } from '../support/forms.js'
import { client, eventually, outcome, succeeded } from '../support/http.js'
import { BYTES, idOf, metadata, tus, tusUpload } from '../support/tus.js'

const flags = ['--api-key', 'erp:erp-secret', '--api-key', 'bare-secret']
const affix = await startAffix({ flags })
const admin = client(affix, 'erp-secret')
const mint = async (subject, entities, actions = ['upload', 'read'], more = {}) =>
  succeeded(await admin.post('/v1/tokens', { subject, entities, actions, expiresIn: 600, ...more })).body
const as = async (...grant) => client(affix, (await mint(...grant)).token)
const PARTIAL = { 'Upload-Concat': 'partial', ...BYTES }

test('a key acts under its name, and no secret reaches the log or the banner', async () => {
  expect((await admin.attach('a/1', 'x')).createdBy).toBe('erp')
  expect((await client(affix, 'erp:erp-secret').attach('a/2', 'x')).createdBy).toBe('erp')
  expect((await client(affix, 'bare-secret').attach('a/3', 'x')).createdBy).toBe('api-key')
  const { token } = await mint('user-1', ['a/*'])
  const { id } = await client(affix, token).attach('a/4', 'x')
  const { url } = (await admin.post(`/v1/attachments/${id}/download-url`)).body
  await client(affix).get(url)
  const refused = await client(affix, 'mistyped-secret').get('/v1/events', {
    headers: { 'X-Request-Id': 'last-one' },
  })
  expect(refused.headers['www-authenticate']).toMatch(/^Bearer/)
  await eventually(() => affix.logs().includes('"requestId":"last-one"'))
  for (const secret of ['-secret', token, url.split('=')[1]]) expect(affix.logs()).not.toContain(secret)
})

test('a token works on another instance and after a restart, but not on another database', async () => {
  const { token, expiresAt } = await mint('user-1', ['a/1'])
  expect((Date.parse(expiresAt) - Date.now()) / 60_000).toBeCloseTo(10, 0)
  const [twin, stranger] = await Promise.all([startAffix({ like: affix, flags }), startAffix({ flags })])
  await twin.restart()
  expect((await client(twin, token).get('/v1/events')).status).toBe(200)
  expect((await client(stranger, token).get('/v1/events')).status).toBe(401)
})

test.each([
  [{ entities: ['invoice'] }, /invoice\/42, case\/\*/],
  [{ entities: [] }, /"entities"/],
  [{ actions: ['write'] }, /"actions".*upload/],
  [{ expiresIn: 0 }, /"expiresIn"/],
  [{ subject: ' ' }, /"subject" is missing/],
  [{ contentTypes: ['pdf'] }, /application\/pdf/],
  [{ admin: true }, /Unknown JSON key "admin"/],
])('no token is made for %o', async (change, detail) => {
  const { body } = await admin.post('/v1/tokens', {
    subject: 's',
    entities: ['a/1'],
    actions: ['read'],
    ...change,
  })
  expect(body).toMatchObject({ status: 400, detail: expect.stringMatching(detail) })
})

test("a token's entities are read as entities are, and narrow each list", async () => {
  const guid = '3F2504E0-4F89-11D3-9A0C-0305E82C3301'
  const inside = ['ticket/1', 'ticket/a%2Fb', `asset/${guid}`]
  for (const entity of [...inside, 'asset/2', 'tickets/1']) await admin.attach(entity, 'x')
  const api = await as('user-2', ['Ticket/*', `asset/{${guid}}`])
  for (const path of ['attachments', 'uploads', 'events?type=attachment.created']) {
    const { items } = (await api.get(`/v1/${path}`)).body
    expect(items.map(({ entityId }) => entityId)).toEqual([guid.toLowerCase(), 'a/b', '1'])
  }
  expect((await api.get('/v1/attachments?entityType=tickets')).body.items).toEqual([])
})

describe('an unfinished upload', () => {
  test('is resumed by a renewed token of its subject, and hidden from other subjects', async () => {
    const url = await tus(await as('user-3', ['b/1'])).create('b/1', 6)
    const other = await as('user-4', ['b/1'])
    expect((await tus(other).head(url)).status).toBe(404)
    expect((await tus(other).patch(url, 0, 'XXXXXX')).status).toBe(404)
    expect((await other.get(`/v1/uploads/${idOf(url)}`)).status).toBe(404)
    expect((await other.get('/v1/uploads')).body.items).toEqual([])
    await tus(await as('user-3', ['b/*'], ['upload'])).patch(url, 0, 'abcdef')
    expect(await other.list('b/1')).toMatchObject([{ createdBy: 'user-3', size: 6 }])
    expect((await other.upload(idOf(url))).state).toBe('verified')
  })

  test("of a key is not that of a token whose subject is the key's name", async () => {
    expect((await tus(await as('erp', ['*'])).head(await tus(admin).create('b/2', 6))).status).toBe(404)
  })
})

describe('a token cannot reach a file', async () => {
  const victim = await as('user-5', ['c/secret'])
  const api = await as('user-6', ['c/mine', 'c/also'])

  test('by linking its upload', async () => {
    for (const entity of ['c/secret', null]) {
      const { id } = await tusUpload(victim, entity, bytes(9))
      expect(outcome(await api.post('/v1/entities/c/mine/attachments', { uploadId: id }))).toEqual([
        404,
        'not_found',
      ])
    }
    const { uploadId } = await admin.attach('c/also', 'readable')
    expect((await api.post('/v1/entities/c/mine/attachments', { uploadId })).status).toBe(201)
    const writeOnly = await as('user-6', ['c/*'], ['upload'])
    expect((await writeOnly.post('/v1/entities/c/mine/attachments', { uploadId })).status).toBe(404)
  })

  test("by joining another subject's partial or batch", async () => {
    const partial = (await tus(victim).post(null, { ...PARTIAL, 'Upload-Length': 3 }, 'abc')).headers.location
    expect((await tus(api).post('c/mine', { 'Upload-Concat': `final;${partial}` })).body.detail).toMatch(
      /does not exist/,
    )
    const batch = (await admin.post('/v1/batches', { entityType: 'c', entityId: 'mine', fields: ['f'] })).body
      .id
    expect((await api.post('/v1/uploads', { filename: 'a', batch, field: 'f' })).status).toBe(404)
  })

  test('or an entity, by naming it late, in metadata or on a final', async () => {
    const secret = { entityType: 'c', entityId: 'secret' }
    const { id } = (await api.post('/v1/uploads', { filename: 'a', size: 0 })).body
    const partial = (await tus(api).post(null, { ...PARTIAL, 'Upload-Length': 3 }, 'abc')).headers.location
    for (const answer of [
      await api.post(`/v1/uploads/${id}/complete`, secret),
      await tus(api).post(null, { 'Upload-Length': 0, ...metadata(secret) }),
      await tus(api).post('c/secret', { 'Upload-Concat': `final;${partial}` }),
    ]) {
      expect(outcome(answer)).toEqual([403, 'forbidden'])
    }
  })
})

/** Each way in, as a function from a file to the answer that ends it. */
function waysIn(api, unlimited) {
  const t = tus(api)
  const path = '/v1/entities/d/1/attachments'
  const name = metadata({ filename: 'scan.pdf', filetype: 'application/pdf' })
  const start = async (who, more) =>
    succeeded(await who.post('/v1/uploads', { filename: 'scan.pdf', ...more })).body.id
  const partial = async (body) =>
    (await t.post(null, { ...PARTIAL, 'Upload-Length': body.length }, body)).headers.location
  async function inChunks(who, file, more) {
    const id = await start(who, more)
    const sent = await who.call('PUT', `/v1/uploads/${id}/chunks/0`, { body: file })
    return sent.status === 200 ? who.post(`/v1/uploads/${id}/complete`) : sent
  }
  return {
    tus: (file) => t.post('d/1', { ...BYTES, ...name, 'Upload-Length': file.length }, file),
    'deferred tus': async (file) =>
      t.patch(await t.create('d/1', null, name), 0, file, { 'Upload-Length': file.length }),
    'tus begun under a wider token': async (file) =>
      t.patch(await tus(unlimited).create('d/1', file.length), 0, file),
    'tus resumed under a wider token': async (file) =>
      tus(unlimited).patch(await t.create('d/1', null), 0, file, { 'Upload-Length': file.length }),
    concatenation: async (file) =>
      t.post('d/1', {
        ...name,
        'Upload-Concat': `final;${await partial(file.subarray(0, 600))} ${await partial(file.subarray(600))}`,
      }),
    raw: (file) =>
      api.call('POST', `${path}?filename=scan.pdf`, {
        body: file,
        headers: { 'Content-Type': 'application/pdf' },
      }),
    form: (file) => api.call('POST', path, { body: form(['file', file, 'scan.pdf']) }),
    base64: (file) => api.post(path, { filename: 'scan.pdf', contentBase64: file.toString('base64') }),
    chunks: (file) => inChunks(api, file, { entityType: 'd', entityId: 1 }),
    async Dataverse(file) {
      const { headers } = await api.call('PATCH', '/v1/entities/d/1/fields/f', {
        headers: { 'x-ms-transfer-mode': 'chunked' },
      })
      return api.call('PATCH', headers.location, {
        body: file,
        headers: { 'Content-Range': `bytes 0-${file.length - 1}/${file.length}` },
      })
    },
    uploadId: async (file) => api.post(path, { uploadId: (await inChunks(unlimited, file)).body.id }),
    async batch(file) {
      const batch = (await api.post('/v1/batches', { entityType: 'd', entityId: 1, fields: ['b'] })).body.id
      await inChunks(unlimited, file, { batch, field: 'b' })
      return api.post(`/v1/batches/${batch}/complete`)
    },
  }
}

describe("a token's size and content types", async () => {
  const limits = { maxSize: 1000, contentTypes: ['Application/PDF', 'image/*'] }
  const api = await as('user-7', ['d/1'], ['upload'], limits)

  test.each(Object.entries(waysIn(api, await as('user-7', ['d/1']))))('bind on %s', async (name, send) => {
    const before = await admin.list('d/1')
    expect(outcome(await send(pdf(1001, name)))).toEqual([413, 'file_too_large'])
    expect(outcome(await send(bytes(1000, name)))).toEqual([415, 'content_type_not_allowed'])
    expect(await admin.list('d/1')).toEqual(before)
    succeeded(await send(pdf(1000, name)))
    expect(await admin.download((await admin.list('d/1'))[0].id)).toEqual(pdf(1000, name))
  })

  test('refuse a link, whose type cannot be known, and keep no refused bytes', async () => {
    const before = await stored(affix)
    const link = { url: 'https://example.com/a.pdf', contentType: 'application/pdf' }
    expect((await api.post('/v1/entities/d/1/attachments', link)).status).toBe(415)
    await expect(tusUpload(api, 'd/1', Buffer.from('<html>'))).rejects.toThrow(
      /text\/html.*application\/pdf, image/,
    )
    expect(await stored(affix)).toEqual(before)
  })
})

describe('a download URL', async () => {
  const [file, other] = [await admin.attach('e/1', 'mine'), await admin.attach('e/1', 'other')]
  const anyone = client(affix)
  const urlFor = async (api, json) =>
    succeeded(await api.post(`/v1/attachments/${file.id}/download-url`, json)).body

  test('opens one attachment and nothing else, in the name of whoever made it', async () => {
    const { url } = await urlFor(await as('user-8', ['e/1']))
    expect(String((await anyone.get(url)).bytes)).toBe('mine')
    expect(await admin.events(`attachmentId=${file.id}&type=attachment.downloaded`)).toMatchObject([
      { actor: 'user-8' },
    ])
    expect((await anyone.get(url.replace(file.id, other.id))).status).toBe(404)
    expect((await anyone.get(url.replace('.ey', '.eX'))).status).toBe(401)
    expect((await client(affix, url.split('=')[1]).get(`/v1/attachments/${file.id}`)).status).toBe(401)
    expect((await anyone.get(`${url.split('=')[0]}=${(await mint('user-8', ['*'])).token}`)).status).toBe(401)
  })

  test('expires, no later than the token that made it', async () => {
    const { token, expiresAt } = await mint('user-8', ['e/1'])
    expect((await urlFor(client(affix, token), { expiresIn: 86_400 })).expiresAt).toBe(expiresAt)
    const { url } = await urlFor(admin, { expiresIn: 1 })
    await eventually(async () => (await anyone.get(url)).body?.code === 'token_expired')
  })

  test('stops working when the attachment is deleted', async () => {
    const { url } = await urlFor(admin)
    await admin.call('DELETE', `/v1/attachments/${file.id}`)
    expect((await anyone.get(url)).status).toBe(404)
  })
})
