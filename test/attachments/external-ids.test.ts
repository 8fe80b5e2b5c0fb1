import { rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { finalId } from '../../src/uploads/receiving/concatenate.js'
import { startAffix } from '../support/affix.js'
import { bytes, sha256, stored } from '../support/files.js'
import { form } from '../support/forms.js'
import { client, eventually, openRequest, outcome, succeeded } from '../support/http.js'
import { startReceiver } from '../support/receiver.js'
import { endpoint, idOf, metadata, tus, tusUpload } from '../support/tus.js'

const flags = ['--api-key', 'erp:secret', '--retain', 'kept=3650d', '--sweep-interval', '1d']
const affix = await startAffix({ flags })
const api = client(affix, 'secret')
const tokenFor = async (actions, subject = 'clerk', entities = ['*']) =>
  client(affix, succeeded(await api.post('/v1/tokens', { subject, entities, actions })).body.token)

const [FILE, OTHER] = [bytes(100), bytes(100, 'other')]
const ORIGINALS = { originalCreatedAt: '2019-03-04T08:30:00.000Z', originalCreatedBy: 'Åsa Öberg' }
const CONFLICT = [409, 'external_id_conflict']
const search = (values) => new URLSearchParams(values)
const named = (entity) => ({ entityType: entity.split('/')[0], entityId: entity.split('/')[1] })
const path = (entity) => `/v1/entities/${entity}/attachments`
const remove = async ({ id }) => succeeded(await api.call('DELETE', `/v1/attachments/${id}`))
async function purge() {
  await affix.sql("update affix.attachments set deleted_at = deleted_at - interval '1 year'")
  await affix.run('sweep')
}
const lookUp = (caller, items) => caller.post('/v1/external-ids/lookup', { items })
const holderOf = async (entity, externalId) =>
  succeeded(await lookUp(api, [{ ...named(entity), externalId }])).body.items[0]

/** All that a repeat must leave as it is. */
const everything = async () => ({
  files: await stored(affix),
  rows: await affix.sql(`select (select count(*) from affix.events) events,
    (select md5(string_agg(t::text, '' order by id)) from affix.attachments t) attachments,
    (select count(*) from affix.uploads where bytes <> 'freed') uploads`),
})

/** Runs the steps until one is refused, and gives the last answer. */
async function steps(...all) {
  const answers = []
  for (const step of all) if (!(answers.at(-1)?.status >= 300)) answers.push(await step(...answers))
  return answers.at(-1)
}

const chunked = (by, file, atStart, atEnd) =>
  steps(
    () => by.post('/v1/uploads', { filename: 'a', ...atStart }),
    ({ body }) => by.call('PUT', `/v1/uploads/${body.id}/chunks/0`, { body: file }),
    ({ body }) => by.post(`/v1/uploads/${body.id}/complete`, atEnd),
  )
const microsoft = (by, method, url, body) =>
  steps(
    () => by.call(method, url, { headers: { 'x-ms-transfer-mode': 'chunked', 'x-ms-file-name': 'a' } }),
    ({ headers }) =>
      by.call('PATCH', headers.location, { headers: { 'Content-Range': 'bytes 0-99/100' }, body }),
  )
const tusCreate = (by, entity, given, headers) =>
  tus(by).call('POST', `${endpoint(entity)}&${search(given)}`, headers)

const WAYS = {
  raw: (by, entity, body, given) =>
    by.call('POST', `${path(entity)}?${search({ filename: 'a', ...given })}`, { body }),
  'form-before': (by, entity, file, given) =>
    by.call('POST', path(entity), { body: form(...Object.entries(given), ['file', file, 'a']) }),
  'form-after': (by, entity, file, given) =>
    by.call('POST', path(entity), { body: form(['file', file, 'a'], ...Object.entries(given)) }),
  json: (by, entity, file, given) =>
    by.post(path(entity), { ...given, filename: 'a', contentBase64: file.toString('base64') }),
  link: (by, entity, file, given) =>
    by.post(path(entity), { url: `https://old.example/${sha256(file)}`, ...given }),
  'chunked-start': (by, entity, file, given) => chunked(by, file, { ...named(entity), ...given }),
  'chunked-complete': (by, entity, file, given) => chunked(by, file, {}, { ...named(entity), ...given }),
  'logic-apps': (by, entity, file, given) => microsoft(by, 'POST', `${path(entity)}?${search(given)}`, file),
  dataverse: (by, entity, file, given) =>
    microsoft(by, 'PATCH', `/v1/entities/${entity}/fields/f?${search(given)}`, file),
  tus: (by, entity, file, given) =>
    steps(
      () => tusCreate(by, entity, given, { 'Upload-Length': 100 }),
      ({ headers }) => tus(by).patch(headers.location, 0, file),
    ),
  batch: (by, entity, file, given) =>
    steps(
      () => by.post('/v1/batches', { ...named(entity), fields: ['f'] }),
      ({ body }) => chunked(by, file, { batch: body.id, field: 'f', ...given }),
      ({ body }) => by.post(`/v1/batches/${body.id}/complete`),
    ),
}
const idIn = (answer) => succeeded(answer).headers['attachment-id'] ?? answer.body.attachments[0].id

describe('on every way in', async () => {
  const clerk = await tokenFor(['upload', 'read'])
  const ways = Object.entries(WAYS)
  const given = { externalId: 'DOC/7 é', ...ORIGINALS }

  test.each(ways)(
    '%s keeps the three values, repeats quietly, and refuses other bytes',
    async (way, send) => {
      const entity = `way/${way}`
      expect(outcome(await send(clerk, entity, FILE, given))).toEqual([403, 'forbidden'])
      const id = idIn(await send(api, entity, FILE, given))
      const [first] = await api.list(entity)
      expect(first).toMatchObject({ id, ...given, createdBy: 'erp' })
      expect(Date.now() - Date.parse(first.createdAt)).toBeLessThan(600_000)
      expect(await api.events(`attachmentId=${id}&type=attachment.created`)).toMatchObject([{ data: given }])

      for (const change of [() => {}, () => remove(first)]) {
        await change()
        const before = await everything()
        expect(idIn(await send(api, entity, FILE, { ...given, originalCreatedBy: 'another' }))).toBe(id)
        expect(await everything()).toEqual(before)
      }
      const before = await everything()
      expect(outcome(await send(api, entity, OTHER, { externalId: given.externalId }))).toEqual(CONFLICT)
      expect(await stored(affix)).toEqual(before.files)
      expect(await api.list(entity)).toEqual([])
    },
  )

  test('a purged attachment is not brought back', async () => {
    await purge()
    const before = await everything()
    for (const [way, send] of ways) {
      const holder = await holderOf(`way/${way}`, given.externalId)
      expect(holder).toMatchObject({ purgedAt: expect.any(String), filename: null, ...given })
      expect(idIn(await send(api, `way/${way}`, FILE, given))).toBe(holder.id)
    }
    expect(await everything()).toEqual(before)
  })

  test.each(['raw', 'chunked-start', 'logic-apps', 'tus'])(
    '%s refuses a declared sha256 before an upload is made',
    async (way) => {
      await api.attach('early/1', FILE, { externalId: '1' })
      const uploads = () => affix.sql('select count(*) from affix.uploads')
      const before = await uploads()
      expect(
        outcome(await WAYS[way](api, 'early/1', OTHER, { externalId: '1', sha256: sha256(OTHER) })),
      ).toEqual(CONFLICT)
      expect(await uploads()).toEqual(before)
    },
  )
})

test('a second run leaves versions 1 and 2 as they are, and no upload behind', async () => {
  const run = async () => [
    await api.attach('run/1', FILE, { field: 'f', externalId: 'v1' }),
    await api.attach('run/1', OTHER, { field: 'f', externalId: 'v2' }),
  ]
  const first = await run()
  expect(await run()).toEqual(first)
  expect(await api.list('run/1')).toMatchObject([{ version: 2, externalId: 'v2' }])
  expect((await api.get('/v1/uploads?entityType=run')).body.items).toHaveLength(2)
})

test('two ids with the same bytes and name are two attachments, and so is one id on two entities', async () => {
  for (const field of ['', 'f'])
    for (const id of ['007', '7']) await api.attach('twins/1', FILE, { field, externalId: field + id })
  expect(await holderOf('twins/1', 'f7')).toMatchObject({ version: 2 })
  await api.attach('twins/2', OTHER, { externalId: '007' })
  expect(await api.list('twins/1')).toHaveLength(3)
  expect(await api.list('twins/1', '?externalId=007')).toMatchObject([{ externalId: '007' }])
  expect((await api.get('/v1/attachments?externalId=007')).body.items).toMatchObject([
    { entityId: '2' },
    { entityId: '1' },
  ])
})

test('an id never stands for both a link and a file', async () => {
  succeeded(await WAYS.link(api, 'mixed/1', FILE, { externalId: 'link', sha256: sha256(FILE) }))
  await api.attach('mixed/1', FILE, { externalId: 'file' })
  expect(outcome(await WAYS.raw(api, 'mixed/1', FILE, { externalId: 'link', sha256: sha256(FILE) }))).toEqual(
    CONFLICT,
  )
  expect(outcome(await WAYS.link(api, 'mixed/1', FILE, { externalId: 'file' }))).toEqual(CONFLICT)
})

test('racing requests, on two instances and within one commit, give one attachment', async () => {
  const callers = [api, client(await startAffix({ like: affix, flags }), 'secret')]
  const files = Array.from({ length: 24 }, (_, n) => (n % 3 ? FILE : OTHER))
  const answers = await Promise.all(
    files.map((file, n) => WAYS.raw(callers[n % 2], 'race/1', file, { externalId: 'x' })),
  )
  const [winner, ...more] = await api.list('race/1')
  expect(more).toEqual([])
  expect(answers.filter(({ status }) => status === 201)).toHaveLength(1)
  expect(answers.map(({ body }) => body.id ?? body.code)).toEqual(
    files.map((file) => (sha256(file) === winner.sha256 ? winner.id : CONFLICT[1])),
  )
  expect(await api.events('entityType=race&type=attachment.created')).toHaveLength(1)
  expect(
    await affix.sql("select id from affix.uploads where entity_type = 'race' and bytes = 'kept'"),
  ).toEqual([{ id: winner.uploadId }])
})

test('an uploadId is attached under an id, stays after a conflict, and still leads there after the purge', async () => {
  const attach = (uploadId, given, by = api) => by.post(path('by-id/1'), { uploadId, ...given })
  const [mine, other] = [await tusUpload(api, null, FILE), await tusUpload(api, null, OTHER)]
  const first = succeeded(await attach(mine.id, { externalId: 5, ...ORIGINALS })).body
  expect(first).toMatchObject({ externalId: '5', ...ORIGINALS })
  expect(outcome(await attach(mine.id, ORIGINALS, await tokenFor(['upload', 'read'])))).toEqual([
    403,
    'forbidden',
  ])
  expect(outcome(await attach(other.id, { externalId: '5' }))).toEqual(CONFLICT)
  expect((await attach(other.id, { externalId: '6' })).status).toBe(201)
  await remove(first)
  await purge()
  expect((await attach(mine.id, { externalId: '5' })).body).toMatchObject({
    id: first.id,
    purgedAt: expect.any(String),
  })
})

describe('a request that declares its sha256', () => {
  /** Sends the body only if the server asks for it. */
  async function offer(by, entity) {
    const url = `${affix.url}${path(entity)}?filename=a&externalId=1&sha256=${sha256(FILE)}`
    const { request, answer } = openRequest('POST', url, {
      ...by.headers,
      Expect: '100-continue',
      'Content-Length': 100,
    })
    let wasSent = false
    request.on('continue', () => {
      wasSent = true
      request.end(FILE)
    })
    const { status, body } = await answer.finally(() => request.destroy())
    return { status, id: body.id, wasSent }
  }

  test('is answered before its bytes, unless the caller may not read the entity', async () => {
    const { id } = await api.attach('offer/1', FILE, { externalId: '1' })
    expect(await offer(api, 'offer/1')).toEqual({ status: 200, id, wasSent: false })
    expect(await offer(await tokenFor(['upload']), 'offer/1')).toEqual({ status: 200, id, wasSent: true })
  })

  test.each([
    ['altered', (file) => writeFile(file, OTHER)],
    ['missing', (file) => rm(file)],
  ])('heals a file that is %s, behind however many newer copies', async (kind, damage) => {
    const { id, uploadId } = await api.attach(`heal/${kind}`, FILE, { externalId: '1' })
    for (let n = 2; n < 9; n++) await api.attach(`heal/${kind}`, FILE, { externalId: `${n}` })
    await damage(join(affix.dataDir, 'files', uploadId))
    expect(await offer(api, `heal/${kind}`)).toEqual({ status: 200, id, wasSent: true })
    expect(await api.download(id)).toEqual(FILE)
  })
})

describe('tus and chunks', () => {
  const sendWithStockClient = (entity, file, more) =>
    tusUpload(api, entity, file, { endpoint: `${affix.url}${endpoint(entity)}&externalId=1`, ...more })

  test('in tus metadata the three keys stay the user’s own, also from a token', async () => {
    const own = { externalId: '1', originalCreatedAt: 'last spring', originalCreatedBy: 'me' }
    const clerk = await tokenFor(['upload'])
    await tus(clerk).patch(await tus(clerk).create('meta/1', 100, metadata(own)), 0, FILE)
    expect(await api.list('meta/1')).toMatchObject([
      { externalId: null, originalCreatedAt: null, metadata: own },
    ])
  })

  test('HEAD and complete go on naming a deleted attachment, as a new upload would', async () => {
    const { url, attachmentId: id } = await sendWithStockClient('again/1', FILE)
    const upload = succeeded(
      await WAYS['chunked-start'](api, 'again/1', FILE, { externalId: '1', field: 'f' }),
    ).body
    await remove({ id })
    expect((await tus(api).head(url)).headers).toMatchObject({ 'upload-offset': '100', 'attachment-id': id })
    expect((await api.post(`/v1/uploads/${upload.id}/complete`)).body).toEqual(upload)
    await purge()
    const late = await sendWithStockClient('again/1', FILE)
    expect((await tus(api).head(late.url)).headers['attachment-id']).toBe(id)
    expect((await api.get(`/v1/uploads/${late.id}/attachment`)).body).toMatchObject({
      id,
      sha256: sha256(FILE),
    })
  })

  test('after a conflict the upload has ended, and tus-js-client gives up', async () => {
    await sendWithStockClient('clash/1', FILE)
    await expect(
      sendWithStockClient('clash/1', OTHER, { chunkSize: 40, retryDelays: [0, 0] }),
    ).rejects.toThrow(CONFLICT[1])
    const { items } = (await api.get('/v1/uploads?entityType=clash&state=rejected,receiving,received')).body
    expect(items).toMatchObject(Array(3).fill({ state: 'rejected', error: { code: CONFLICT[1] } }))
    expect((await tus(api).head(`/files/${items[0].id}`)).status).toBe(410)
    expect(outcome(await api.post(`/v1/uploads/${items[0].id}/complete`))).toEqual(CONFLICT)
  })

  test('another length is refused at the creation, but only to a key', async () => {
    await api.attach('length/1', FILE, { externalId: '1' })
    const create = (by, length) => tusCreate(by, 'length/1', { externalId: '1' }, { 'Upload-Length': length })
    expect(outcome(await create(api, 101))).toEqual(CONFLICT)
    expect((await create(api, 100)).status).toBe(201)
    expect((await create(await tokenFor(['upload']), 101)).status).toBe(201)
  })

  test('the same partials under two ids are two attachments', async () => {
    const partial = await tus(api).create('concat/1', 100, { 'Upload-Concat': 'partial' })
    succeeded(await tus(api).patch(partial, 0, FILE))
    const join = async (externalId) =>
      succeeded(await tusCreate(api, 'concat/1', { externalId }, { 'Upload-Concat': `final;${partial}` }))
        .headers
    const [a, b, again] = [await join('a'), await join('b'), await join('a')]
    expect(idOf(again.location)).toBe(idOf(a.location))
    expect(await api.list('concat/1')).toMatchObject([
      { id: b['attachment-id'], externalId: 'b' },
      { id: a['attachment-id'], externalId: 'a' },
    ])
  })

  test('a final with no origin has the id that the first release gave it', () => {
    const final = {
      partialIds: ['p'],
      entity: { type: 'a', id: '1' },
      field: null,
      batchId: null,
      filename: 'f',
    }
    expect(finalId({ ...final, metadata: {}, digests: {}, origin: null }, 'key:erp', 0)).toBe(
      '5aa2d5bc-37dc-8971-8820-b7c450956b49',
    )
  })

  test('an id that would be dropped is refused', async () => {
    const atStart = { ...named('late/1'), externalId: 'a' }
    expect(outcome(await chunked(api, FILE, atStart, { externalId: 'b' }))).toEqual([400, 'invalid_request'])
    expect(outcome(await chunked(api, FILE, { externalId: 'a' }))).toEqual([400, 'invalid_entity'])
    const { id } = succeeded(await chunked(api, FILE, named('late/1'))).body
    expect(outcome(await api.post(`/v1/uploads/${id}/complete`, atStart))).toEqual([409, 'upload_conflict'])

    const batch = succeeded(await api.post('/v1/batches', { ...named('late/2'), fields: ['f', 'g'] })).body.id
    for (const field of ['f', 'g']) succeeded(await chunked(api, FILE, { batch, field, externalId: 'a' }))
    expect(outcome(await api.post(`/v1/batches/${batch}/complete`))).toEqual(CONFLICT)
  })
})

test('a token that may only upload gets its own attachment, and of another’s only the id', async () => {
  // It is spelt like the key's name, which must not make the key's attachments its own.
  const sender = await tokenFor(['upload'], 'erp')
  const { id } = await api.attach('blind/1', FILE, {
    externalId: '1',
    filename: 'dismissal.pdf',
    field: 'dismissal',
  })
  const receipt = { id, ...named('blind/1'), externalId: '1' }
  expect(await sender.attach('blind/1', FILE, { externalId: '1' })).toEqual(receipt)
  const upload = (await WAYS['chunked-start'](sender, 'blind/1', FILE, { externalId: '1' })).body
  expect((await sender.get(`/v1/uploads/${upload.id}/attachment`)).body).toEqual(receipt)
  const batch = (await WAYS.batch(sender, 'blind/1', FILE, { externalId: '1' })).body
  expect([batch.attachments, batch.uploads[0].field]).toEqual([[receipt], 'f'])
  const refusal = await WAYS.raw(sender, 'blind/1', OTHER, { externalId: '1' })
  expect(outcome(refusal)).toEqual(CONFLICT)
  expect(String(refusal.bytes)).not.toMatch(new RegExp(`${id}|dismissal|${sha256(FILE)}`))

  const own = await sender.attach('blind/1', FILE, { externalId: '2' })
  expect(await sender.attach('blind/1', FILE, { externalId: '2' })).toEqual(own)
})

test('a server with no keys takes the original values, and one webhook carries them', async () => {
  const receiver = await startReceiver()
  const open = client(
    await startAffix({ flags: [...receiver.flags, '--webhook-events', 'attachment.created'] }),
  )
  const given = { externalId: '007', ...ORIGINALS }
  for (const _ of [1, 2]) expect(await open.attach('open/1', FILE, given)).toMatchObject(given)
  const last = await open.attach('open/1', OTHER)
  const events = () => receiver.payloads().map(({ data }) => data)
  await eventually(
    () => events().length >= 2 && events().some(({ attachmentId }) => attachmentId === last.id),
  )
  const others = events().filter(({ attachmentId }) => attachmentId !== last.id)
  expect(others).toMatchObject([{ type: 'attachment.created', data: given }])
})

test('retention counts from the original date, for the delete and for the purge', async () => {
  const dated = (originalCreatedAt) =>
    api.attach('kept/1', FILE, { originalCreatedAt, externalId: originalCreatedAt })
  const lastYear = new Date(Date.now() - 365 * 86_400_000)
  const [old, recent] = [await dated('2001-02-03'), await dated(lastYear.toISOString())]
  expect((await api.call('DELETE', `/v1/attachments/${recent.id}`)).body).toMatchObject({
    code: 'attachment_retained',
    retainedUntil: new Date(lastYear.getTime() + 3650 * 86_400_000).toISOString(),
  })
  await remove(old)
  // As if it had been deleted before the retention was set.
  await affix.sql('update affix.attachments set deleted_at = now() where id = $1', [recent.id])
  await purge()
  expect(await api.events('entityType=kept&type=attachment.purged')).toMatchObject([{ attachmentId: old.id }])
})

describe('the look-up', () => {
  const key = (entity, externalId) => ({ ...named(entity), externalId })

  test('answers 1,000 ids in order, within what the caller may read', async () => {
    const replaced = await api.attach('look/1', FILE, { externalId: '1', field: 'f' })
    const current = await api.attach('look/1', OTHER, { externalId: '2', field: 'f' })
    const hidden = await api.attach('look/2', FILE, { externalId: '1' })
    const absent = Array.from({ length: 996 }, (_, n) =>
      key(`look/${'語'.repeat(250)}`, '語'.repeat(250) + n),
    )
    const items = [key('look/2', '1'), key('LOOK/1', 2), ...absent, key('look/1', ' 1 '), key('look/1', '2')]
    const rest = [current, ...absent.map(() => null), replaced, current]
    expect((await lookUp(api, items)).body.items).toEqual([hidden, ...rest])
    expect((await lookUp(await tokenFor(['read'], 'clerk', ['look/1']), items)).body.items).toEqual([
      null,
      ...rest,
    ])
    expect((await lookUp(api, [...items, items[0]])).body.detail).toMatch('1 to 1000 items')
  })

  test.each([null, key('look/1', ''), key('look/1', 'a\0b'), { ...key('look/1', '1'), field: 'f' }])(
    'names the item that is wrong: %j',
    async (item) => {
      expect((await lookUp(api, [key('look/1', '1'), item])).body).toMatchObject({ status: 400, index: 1 })
    },
  )

  test('the longest type, id and externalId fit the index', async () => {
    const text = (length, seed) =>
      String.fromCodePoint(...Array.from(bytes(length, seed), (byte, n) => 0x20000 + byte * 150 + (n % 150)))
    const entity = [text(128, 'type'), text(255, 'id')].map(encodeURIComponent).join('/')
    expect((await api.attach(entity, FILE, { externalId: text(255, 'own') })).externalId).toBe(
      text(255, 'own'),
    )
  })
})
