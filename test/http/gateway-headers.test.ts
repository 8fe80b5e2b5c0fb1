import { once } from 'node:events'
import { connect } from 'node:net'
import { describe, expect, test } from 'vitest'
import { headerValue } from '../../src/input/header-values.js'
import { startAffix } from '../support/affix.js'
import { digest, pdf, sha256 } from '../support/files.js'
import { client, outcome, succeeded } from '../support/http.js'
import { startNginx } from '../support/nginx.js'
import { has } from '../support/parts.js'
import { BYTES, metadata, TUS, tus, tusUpload } from '../support/tus.js'

const affix = await startAffix({ flags: ['--api-key', 'secret'] })
const api = client(affix, 'secret')
const t = tus(api)
const FILE = pdf(5000)
const CHUNKED = { 'Transfer-Encoding': 'chunked' }

/** Sends a request with no header but those given, and gives the whole answer. */
async function sendBare(line, ...headers) {
  const socket = connect(Number(new URL(affix.url).port), '127.0.0.1')
  await once(socket, 'connect')
  const all = [line, 'Host: localhost', 'Authorization: Bearer secret', ...headers]
  if (!all.includes('Connection: close')) all.push('Connection: close')
  socket.write(`${all.join('\r\n')}\r\n\r\n`)
  return String(Buffer.concat(await socket.toArray()))
}

async function sentInChunks(entityId) {
  const { id } = (await api.post('/v1/uploads', { filename: 'a.pdf', entityType: 'a', entityId })).body
  succeeded(await api.call('PUT', `/v1/uploads/${id}/chunks/0`, { body: FILE }))
  return id
}

test.each([
  ['Tus-Resumable', '1.0.0, 1.0.0,1.0.0', '1.0.0'],
  ['Tus-Resumable', '"1.0.0", "1.0.0"', '1.0.0'],
  ['Tus-Resumable', '1.0.0, 0.2.2', '1.0.0, 0.2.2'],
  ['Upload-Offset', '"5"', '5'],
  ['Upload-Length', '100,100', '100,100'],
  ['Upload-Length', '100, 100', '100, 100'],
  ['Upload-Offset', '0, 100', '0, 100'],
  ['Upload-Concat', '', undefined],
  ['Upload-Checksum', '', ''],
  ['Upload-Metadata', 'a MQ==,b Mg==, a MQ==,b Mg==', 'a MQ==,b Mg=='],
  [
    'If-Range',
    'Sun, 06 Nov 1994 08:49:37 GMT, Sun, 06 Nov 1994 08:49:37 GMT',
    'Sun, 06 Nov 1994 08:49:37 GMT',
  ],
  ['If-Range', '"tag"', '"tag"'],
  ['Content-Encoding', 'gzip, gzip', 'gzip, gzip'],
  ['x-ms-file-name', 'Smith, John.pdf, Smith, John.pdf', 'Smith, John.pdf'],
  ['x-ms-file-name', 'Smith, Smith', 'Smith, Smith'],
])('%s: %j is read as %j', (name, sent, meant) => {
  expect(headerValue(name, sent)).toBe(meant)
})

describe.each([
  ['repeats each header', (value) => [value, value]],
  [
    'joins the copies of text with a comma',
    (value) => (typeof value === 'number' ? value : `${value},${value}`),
  ],
])('a gateway that %s', (entityId, change) => {
  const call = async (method, path, headers, body?) => {
    const changed = Object.entries({ ...api.headers, ...headers }).map(([name, value]) => [
      name === 'Authorization' ? name : name.toUpperCase(),
      change(value),
    ])
    const answer = await api.call(method, path, { headers: Object.fromEntries(changed), body })
    return succeeded(answer).headers
  }
  const expectAttached = async (id) => {
    expect((await api.get(`/v1/attachments/${id}`)).body.filename).toBe('a.pdf')
    expect(await api.download(id)).toEqual(FILE)
  }

  test('passes a tus upload', async () => {
    const described = metadata({ filename: 'a.pdf', entityType: 'tus', entityId })
    const { location } = await call('POST', '/files', { ...TUS, ...described, 'Upload-Length': FILE.length })
    const headers = {
      ...TUS,
      'Content-Type': `${BYTES['Content-Type']}; charset=UTF-8`,
      'X-HTTP-Method-Override': 'PATCH',
      'Upload-Offset': 0,
      'Upload-Checksum': `sha1 ${digest('sha1', FILE, 'base64')}`,
    }
    await expectAttached((await call('POST', location, headers, FILE))['attachment-id'])
  })

  test('passes a Dataverse upload', async () => {
    const start = { 'x-ms-transfer-mode': 'chunked', 'x-ms-content-length': 5000, 'x-ms-file-name': 'a.pdf' }
    const { location } = await call('PATCH', `/v1/entities/a/${encodeURI(entityId)}/fields/f`, start)
    const headers = { 'Content-Range': 'bytes 0-4999/5000', 'Content-MD5': digest('md5', FILE, 'base64') }
    await expectAttached((await call('PATCH', location, headers, FILE))['attachment-id'])
  })
})

test('copies of a header that differ are refused', async () => {
  const url = await t.create('a/1', 3)
  expect(outcome(await t.patch(url, ['0', '1'], 'abc'))).toEqual([400, 'invalid_header'])
  expect((await t.call('HEAD', url, { Authorization: ['Bearer secret', 'Bearer other'] })).status).toBe(401)
})

test.each([
  [{ 'x-ms-content-length': 5000 }, 'x-ms-transfer-mode'],
  [{ 'x-ms-content-length': 5000, ...CHUNKED }, 'x-ms-transfer-mode'],
  [{ ...TUS, 'Upload-Length': 5000 }, '/files'],
])('a start with only %j attaches no empty file, and is told of %s', async (headers, remedy) => {
  const answer = await api.call('POST', '/v1/entities/a/lost/attachments?filename=a.pdf', { headers })
  expect([answer.status, answer.body.detail]).toEqual([400, expect.stringContaining(remedy)])
  expect(await api.list('a/lost')).toEqual([])
})

describe('a request with no body', () => {
  test.each(['1.0', '1.1'])('needs no Content-Length in HTTP/%s', async (version) => {
    const id = await sentInChunks(`bare ${version}`)
    const send = (line, ...headers) => sendBare(`${line} HTTP/${version}`, ...headers)
    expect(await send(`POST /v1/uploads/${id}/complete`)).toMatch(/^\S+ 200/)
    const { attachmentId } = await api.upload(id)
    expect(await send(`DELETE /v1/attachments/${attachmentId}`)).toMatch(/^\S+ 20/)
    expect(await api.list(`a/bare ${version}`)).toEqual([])
    expect(await send('POST /files', 'Tus-Resumable: 1.0.0', 'Upload-Length: 5')).toMatch(/^\S+ 201/)
  })

  test('may come in chunks, with the type that HttpURLConnection gives it', async () => {
    const empty = { ...CHUNKED, 'Content-Type': 'application/x-www-form-urlencoded' }
    const partial = await t.create(null, 3, { ...empty, 'Upload-Concat': 'partial' })
    await t.patch(partial, 0, 'abc')
    const final = await t.post('a/chunked', { ...empty, 'Upload-Concat': `final;${partial}` })
    expect(String(await api.download(final.headers['attachment-id']))).toBe('abc')
    const headers = { ...empty, 'x-ms-transfer-mode': 'chunked' }
    expect((await api.call('POST', '/v1/entities/a/1/attachments?filename=a', { headers })).status).toBe(200)
  })

  test.each([{}, CHUNKED])("and no name leaves a field's file in place, with %j", async (headers) => {
    const { id } = await api.attach('a/kept', FILE, { field: 'f' })
    expect((await api.call('PATCH', '/v1/entities/a/kept/fields/f', { headers })).status).toBe(400)
    expect(await api.list('a/kept')).toMatchObject([{ id }])
  })

  test('is told from one whose bytes would be dropped', async () => {
    expect((await t.post('a/1', { ...CHUNKED, 'Upload-Length': 3 }, 'abc')).status).toBe(415)
    const partial = await t.create(null, 3, { 'Upload-Concat': 'partial' })
    const final = await t.post('a/1', { ...CHUNKED, ...BYTES, 'Upload-Concat': `final;${partial}` }, 'abc')
    expect(outcome(final)).toEqual([400, 'invalid_request'])
  })

  test("in chunks still has the file's Content-MD5 checked at complete", async () => {
    const complete = async (md5, body?) =>
      api.call('POST', `/v1/uploads/${await sentInChunks('md5')}/complete`, {
        headers: { ...CHUNKED, 'Content-MD5': digest('md5', md5, 'base64') },
        body,
      })
    expect(outcome(await complete('other'))).toEqual([422, 'digest_mismatch'])
    expect((await complete(FILE)).status).toBe(200)
    expect((await complete('{}', '{}')).status).toBe(200)
  })
})

describe('slashes', () => {
  test.each([
    ['/v1/entities/a/s1/attachments/', 's1'],
    ['//v1/entities/a/s2/attachments', 's2'],
    ['/v1//entities/a/2026/3/attachments/', '2026/3'],
    ['//v1/entities/a//BIC//4/attachments', '/BIC//4'],
  ])('%s attaches to %s', async (path, entityId) => {
    const { body, headers } = await api.call('POST', `${path}?filename=a.pdf`, { body: FILE })
    expect([body.entityType, body.entityId]).toEqual(['a', entityId])
    expect(headers.location).toBe(`${affix.url}/v1/attachments/${body.id}`)
    expect((await api.get(`//v1/attachments//${body.id}/content/`)).bytes).toEqual(FILE)
  })

  test('a doubled one before /files does not reach Location', async () => {
    const { headers } = await t.call('POST', '//files/', { 'Upload-Length': 1 })
    expect(headers.location).toMatch(new RegExp(`^${affix.url}/files/[\\w-]+$`))
  })

  test.each(['/v1/entities//2026/42/attachments', '/v1/entities/invoice//attachments'])(
    '%s, which lacks a part of its entity, names no other',
    async (path) => {
      expect((await api.call('POST', `${path}?filename=a.pdf`, { body: FILE })).status).toBe(404)
    },
  )
})

describe('an ETag that a proxy or client has changed', async () => {
  const path = `/v1/attachments/${(await api.attach('a/etag', FILE)).id}/content`
  const statusOf = async (headers) => (await api.get(path, { headers })).status

  test.each(['W/"TAG"', '"TAG-gzip"', 'W/"TAG-br"', 'TAG'])('%s still names the file', async (form) => {
    const [tag, other] = [FILE, 'other'].map((file) => form.replace('TAG', sha256(file)))
    expect([await statusOf({ 'If-Match': tag }), await statusOf({ 'If-Match': other })]).toEqual([200, 412])
    expect(await statusOf({ 'If-None-Match': tag })).toBe(304)
    expect(await statusOf({ 'If-None-Match': other })).toBe(200)
    expect(await statusOf({ 'If-Range': tag, Range: 'bytes=5-' })).toBe(200)
  })
})

test('JSON answers and problems name their charset', async () => {
  await api.attach('a/charset', FILE, { filename: 'Müller.pdf' })
  const { headers, bytes } = await api.get('/v1/entities/a/charset/attachments')
  expect([headers['content-type'], bytes.includes('Müller')]).toEqual([
    'application/json; charset=utf-8',
    true,
  ])
  expect((await api.get('/nowhere')).headers['content-type']).toBe('application/problem+json; charset=utf-8')
  expect(await sendBare('GET / HTTP/1.1', 'not a header')).toContain(
    'application/problem+json; charset=utf-8',
  )
})

describe('long metadata', () => {
  const sized = (size) => metadata({ note: 'n'.repeat(size) })

  test('is repeated by HEAD to a client that closes its connection', async () => {
    const url = await t.create('a/1', 5, sized(8000))
    const answer = await sendBare(`HEAD ${new URL(url).pathname} HTTP/1.1`, 'Tus-Resumable: 1.0.0')
    expect(answer).toContain(sized(8000)['Upload-Metadata'])
  })

  test("is repeated to Python's requests, which puts Connection before the caller's headers", async () => {
    const url = await t.create('a/1', 5, sized(8000))
    const own = ['User-Agent: python-requests/2.28.1', 'Accept: */*', 'Connection: close']
    const answer = await sendBare(`HEAD ${new URL(url).pathname} HTTP/1.1`, ...own, 'Tus-Resumable: 1.0.0')
    expect(answer).toContain(sized(8000)['Upload-Metadata'])
  })

  test.skipIf(!has('nginx'))(
    'does not keep an upload from resuming behind nginx at its defaults',
    async () => {
      const proxied = client(await startNginx({ upstreams: [affix.url] }), 'secret')
      for (const size of [2244, 3000, 6000]) {
        const url = await tus(proxied).create('a/long', FILE.length, sized(size))
        await tus(proxied).patch(url, 0, FILE.subarray(0, 10))
        const { headers } = await tus(proxied).call('HEAD', url, { Origin: 'http://localhost:3000' })
        expect(headers['upload-offset']).toBe('10')
        expect(headers['upload-metadata']).toBe(size < 3000 ? sized(size)['Upload-Metadata'] : undefined)
        const resumed = await tusUpload(proxied, 'a/long', FILE, { uploadUrl: url })
        expect([resumed.url, await api.download(resumed.attachmentId)]).toEqual([url, FILE])
      }
    },
  )
})
