import { describe, expect, test } from 'vitest'
import { startAffix } from '../support/affix.js'
import { bytes, digest, MiB, sha256, stored } from '../support/files.js'
import { form } from '../support/forms.js'
import { client, eventually, openRequest, outcome, succeeded } from '../support/http.js'
import { tusUpload } from '../support/tus.js'

const affix = await startAffix({ flags: ['--max-size', '20MiB'] })
const api = client(affix)
const FILE = bytes(3001)
const BASE64 = FILE.toString('base64')
let count = 0
const post = (sending, query = '') =>
  api.call('POST', `/v1/entities/a/${++count}/attachments${query}`, sending)
const asJson = (body, type = 'application/json') => ({ body, headers: { 'Content-Type': type } })
const JSON_TEXT = JSON.stringify({ filename: 'Größe.bin', contentBase64: BASE64 })

/** A form written out by hand, as clients other than browsers send it. */
const rawForm = (...parts) => ({
  headers: { 'Content-Type': 'multipart/form-data; boundary="b"' },
  body: Buffer.concat(
    [...parts.flatMap(([head, body]) => [`--b\r\n${head}\r\n\r\n`, body, '\r\n']), '--b--\r\n'].map((part) =>
      Buffer.from(part),
    ),
  ),
})
const named = (rest) => `Content-Disposition: form-data; ${rest}`

test.each([
  [
    'base64 with line breaks',
    { json: { filename: 'Größe.bin', contentBase64: BASE64.replace(/.{76}/g, '$&\r\n') } },
  ],
  [
    'a data: URL',
    { json: { filename: 'Größe.bin', contentBase64: `data:application/pdf;name=x;base64,${BASE64}` } },
  ],
  ['URL-safe base64', { json: { filename: 'Größe.bin', contentBase64: FILE.toString('base64url') } }],
  [
    'keys in other cases, and nulls',
    { json: { fileName: 'Größe.bin', Content_Base64: BASE64, SHA256: sha256(FILE), field: null } },
  ],
  ['JSON with a byte-order mark', asJson(`\ufeff${JSON_TEXT}\r\n`)],
  ['JSON in UTF-16', asJson(Buffer.from(`\ufeff${JSON_TEXT}`, 'utf16le'))],
  [
    'JSON in UTF-16 with no mark',
    asJson(Buffer.from(JSON_TEXT, 'utf16le'), 'application/json; charset=utf-16'),
  ],
  ['JSON in big-endian UTF-16', asJson(Buffer.from(`\ufeff${JSON_TEXT}`, 'utf16le').swap16())],
  [
    'JSON in a declared code page',
    asJson(Buffer.from(JSON_TEXT, 'latin1'), 'application/json; charset=iso-8859-1'),
  ],
  ['JSON labelled by curl -d', asJson(JSON_TEXT, 'application/x-www-form-urlencoded')],
  [
    'a form with fields first',
    { body: form(['md5', digest('md5', FILE)], ['filename', 'Größe.bin'], ['file', FILE, 'blob']) },
  ],
  [
    'a form with fields last',
    { body: form(['file', FILE, 'blob'], ['MD5', digest('md5', FILE)], ['fileName', 'Größe.bin']) },
  ],
  ['a form with a Windows path', rawForm([named('name="File"; filename="C:\\scans\\Größe.bin"'), FILE])],
  [
    'a form from .NET',
    rawForm([
      named(`name=file; filename="=?utf-8?B?${Buffer.from('Größe.bin').toString('base64')}?="`),
      FILE,
    ]),
  ],
  ['a form with filename*', rawForm([named("name=file; filename*=utf-8''Gr%C3%B6%C3%9Fe.bin"), FILE])],
  [
    'a form whose file has no name of its own',
    rawForm([named('name="file"'), FILE], [named('name="filename"'), 'Größe.bin']),
  ],
  [
    'raw bytes named in a header',
    { body: FILE, headers: { 'Content-Disposition': "attachment; filename*=UTF-8''Gr%C3%B6%C3%9Fe.bin" } },
  ],
  [
    'raw bytes of unknown length',
    {
      body: FILE,
      headers: {
        'Transfer-Encoding': 'chunked',
        'x-ms-file-name': Buffer.from('Größe.bin').toString('latin1'),
      },
    },
  ],
  [
    'raw bytes named in UTF-8 in a header',
    {
      body: FILE,
      headers: { 'Content-Disposition': Buffer.from('attachment; filename="Größe.bin"').toString('latin1') },
    },
  ],
  [
    'JSON with empty optional values',
    { json: { filename: 'Größe.bin', contentBase64: BASE64, url: '', metadata: '', size: 'null' } },
  ],
])('%s is taken', async (_, sending) => {
  const { status, body } = await post(sending)
  expect([status, body]).toMatchObject([201, { filename: 'Größe.bin', sha256: sha256(FILE) }])
  expect(await api.download(body.id)).toEqual(FILE)
})

test('a field and metadata after the file count', async () => {
  const { body } = await post({
    body: form(['file', FILE, 'a "b".bin'], ['field', 'scan'], ['metadata', '{"page":[1]}']),
  })
  expect(body).toMatchObject({ filename: 'a "b".bin', field: 'scan', metadata: { page: [1] } })
})

test('a JSON file with ?filename= is stored as it is', async () => {
  const { body } = await post(asJson('{"url": "x"}'), '?filename=export.json')
  expect(String(await api.download(body.id))).toBe('{"url": "x"}')
})

test('an empty file is taken every way', async () => {
  const empty = Buffer.alloc(0)
  for (const answer of [
    await post({ json: { filename: 'a', contentBase64: '' } }),
    await post({ body: form(['file', empty, 'a']) }),
    await post({ body: empty }, '?filename=a'),
  ]) {
    expect([answer.status, answer.body.size]).toEqual([201, 0])
  }
})

test('a base64 file of exactly 16 MiB is taken', async () => {
  const contentBase64 = bytes(16 * MiB)
    .toString('base64')
    .replace(/.{64}/g, '$&\r\n')
  expect((await post({ json: { filename: 'a', contentBase64 } })).body.sha256).toBe(sha256(bytes(16 * MiB)))
})

test('a whole file may be put in a field, as Dataverse takes it', async () => {
  const answer = await api.call('PATCH', '/v1/entities/account/1/fields/attachments', {
    body: FILE,
    headers: { 'x-ms-file-name': 'a.bin' },
  })
  expect(answer.status).toBe(204)
  expect(outcome(await api.call('PATCH', '/v1/entities/account/1/fields/attachments'))).toEqual([
    400,
    'invalid_request',
  ])
  expect(await api.list('account/1')).toMatchObject([
    { id: answer.headers['attachment-id'], field: 'attachments', size: 3001 },
  ])
})

test('a form sent to a field is unwrapped', async () => {
  await api.call('PATCH', '/v1/entities/account/2/fields/scan', { body: form(['file', FILE, 'a.bin']) })
  expect(await api.list('account/2')).toMatchObject([
    { field: 'scan', filename: 'a.bin', sha256: sha256(FILE) },
  ])
})

const json = (more) => ({ json: { filename: 'a', contentBase64: BASE64, ...more } })
const link = (url) => ({ json: { url } })
const truncated = rawForm([named('name="file"; filename="a"'), FILE], [named('name="md5"'), 'abc'])

test.each([
  ['an unknown key', json({ sha265: 'x' }), '', 400, /Unknown JSON key "sha265"/],
  [
    'an unknown form field, last',
    { body: form(['file', FILE, 'a'], ['sha265', 'x']) },
    '',
    400,
    /Unknown form field "sha265"/,
  ],
  ['an unknown parameter', { body: FILE }, '?filename=a&sha265=x', 400, /Unknown query parameter "sha265"/],
  ['a wrong digest', json({ sha256: sha256('x') }), '', 422, /sha256 of the file/],
  [
    'a wrong digest, last',
    { body: form(['file', FILE, 'a'], ['sha1', digest('sha1', 'x')]) },
    '',
    422,
    /sha1 of the file/,
  ],
  [
    'a wrong Content-MD5',
    { body: FILE, headers: { 'Content-MD5': digest('md5', 'x', 'base64') } },
    '?filename=a',
    422,
    /md5/,
  ],
  ['a wrong size', json({ size: 3 }), '', 400, /3001 bytes, but size says 3/],
  ['text in place of base64', json({ contentBase64: 'Dear Sir, hello!' }), '', 400, /not base64/],
  ['base64 with no name', json({ filename: null }), '', 400, /needs a filename/],
  [
    'base64 past its limit',
    json({ contentBase64: Buffer.alloc(16 * MiB + 1).toString('base64') }),
    '',
    413,
    /16 MiB/,
  ],
  ['JSON past its limit', link(`https://example.com/${'a'.repeat(MiB)}`), '', 413, /1 MiB/],
  ['broken JSON', asJson('{"filename": "a",}'), '', 400, /not valid JSON at position/],
  ['a JSON list', asJson('[]'), '', 400, /JSON object/],
  ['JSON in an unnamed code page', asJson(Buffer.from(JSON_TEXT, 'latin1')), '', 400, /charset=/],
  ['two sources', json({ url: 'https://example.com' }), '', 400, /exactly one of/],
  ['no body', {}, '', 400, /exactly one of/],
  ['metadata that is no object', json({ metadata: [1] }), '', 400, /"metadata" .* JSON object/],
  ['metadata with a NUL', json({ metadata: { a: { b: ['\0'] } } }), '', 400, /NUL/],
  [
    'metadata nested very deep',
    asJson(`{"url":"https://a.example","metadata":{"a":${'['.repeat(99_999)}${']'.repeat(99_999)}}}`),
    '',
    400,
    /nested/,
  ],
  ['a script as a link', link('javascript:alert(1)'), '', 400, /not an http/],
  ['a file as a link', link('file:///etc/passwd'), '', 400, /not an http/],
  ['a link with a password', link('https://a:b@example.com/'), '', 400, /password/],
  ['raw bytes with no name', asJson(FILE, 'application/pdf'), '', 400, /\?filename=/],
  ['raw bytes past --max-size', { body: Buffer.alloc(21 * MiB) }, '?filename=a', 413, /--max-size, 20 MiB/],
  ['a form past --max-size', { body: form(['file', Buffer.alloc(21 * MiB), 'a']) }, '', 413, /--max-size/],
  [
    'a range',
    { body: FILE, headers: { 'Content-Range': 'bytes 0-3000/9000' } },
    '?filename=a',
    400,
    /POST \/v1\/uploads/,
  ],
  [
    'a compressed body',
    { body: FILE, headers: { 'Content-Encoding': 'gzip' } },
    '?filename=a',
    415,
    /Content-Encoding/,
  ],
  ['a form with no file', { body: form(['field', 'x']) }, '', 400, /no file/],
  [
    'a form with the file misnamed',
    { body: form(['upload', FILE, 'a']) },
    '',
    400,
    /"upload"\. Name it "file"/,
  ],
  [
    'a form with two files',
    { body: form(['file', FILE, 'a'], ['file', FILE, 'b']) },
    '',
    400,
    /more than one file/,
  ],
  ['a form with no boundary', asJson(FILE, 'multipart/form-data'), '', 400, /boundary/],
  [
    'a form with the wrong boundary',
    { ...truncated, headers: { 'Content-Type': 'multipart/form-data; boundary=zz' } },
    '',
    400,
    /boundary/,
  ],
  [
    'a form cut inside its file',
    { ...truncated, body: truncated.body.subarray(0, 1500) },
    '',
    400,
    /cut short/,
  ],
  [
    'a form cut after its file',
    { ...truncated, body: truncated.body.subarray(0, -12) },
    '',
    400,
    /cut short/,
  ],
  ['a form with an empty body', { ...truncated, body: '' }, '', 400, /cut short|no file/],
  ["curl's -F with no @", { body: form(['file', 'scan.pdf']) }, '', 400, /-F file=@PATH/],
  ['a form with no file chosen', rawForm([named('name="file"; filename=""'), '']), '', 400, /Choose a file/],
  [
    'a form with a name in a code page',
    {
      ...truncated,
      body: Buffer.from(`--b\r\n${named('name="file"; filename="Größe"')}\r\n\r\nx\r\n--b--`, 'latin1'),
    },
    '',
    400,
    /not UTF-8/,
  ],
  [
    'a name of endless accents',
    json({ filename: `a${'\u0301\u0323'.repeat(200_000)}` }),
    '',
    400,
    /limit is 255/,
  ],
  [
    'a body on a chunked start',
    { body: FILE, headers: { 'x-ms-transfer-mode': 'chunked', 'Transfer-Encoding': 'chunked' } },
    '?filename=a',
    413,
    /first request has no body/,
  ],
])('%s is refused with the cause, and nothing is kept', async (_, sending, query, status, detail) => {
  const before = await stored(affix)
  expect((await post(sending, query)).body).toMatchObject({ status, detail: expect.stringMatching(detail) })
  expect(await api.list(`a/${count}`)).toEqual([])
  expect(await stored(affix)).toEqual(before)
  expect((await api.get('/v1/uploads?state=receiving,received')).body.items).toEqual([])
})

test.each([
  ['raw bytes', '?filename=a', {}, ''],
  ['a form', '', truncated.headers, `--b\r\n${named('name="file"; filename="a"')}\r\n\r\n`],
])('%s are stored as they come, and dropped if the client hangs up', async (_, query, headers, preamble) => {
  const before = await stored(affix)
  const { request } = openRequest('POST', `${affix.url}/v1/entities/a/cut/attachments${query}`, headers)
  request.write(Buffer.concat([Buffer.from(preamble), bytes(2 * MiB)]))
  await eventually(async () => (await stored(affix)).length > before.length)
  request.destroy()
  await eventually(async () => (await stored(affix)).length === before.length)
  expect(await api.list('a/cut')).toEqual([])
})

describe('linking by uploadId', () => {
  const linkTo = (entity, json) => api.post(`/v1/entities/${entity}/attachments`, json)

  test('may rename the file and add metadata, and checks a digest that is given', async () => {
    const { id } = await tusUpload(api, null, FILE, { metadata: { filename: 'a.bin', source: 'scanner' } })
    expect(outcome(await linkTo('b/1', { uploadId: id, md5: digest('md5', 'x') }))).toEqual([
      422,
      'digest_mismatch',
    ])
    const { body } = await linkTo('b/1', {
      uploadId: id,
      filename: 'b.bin',
      metadata: { page: 1 },
      md5: digest('md5', FILE),
    })
    expect(body).toMatchObject({ uploadId: id, filename: 'b.bin', metadata: { source: 'scanner', page: 1 } })
  })

  test('works for an upload whose own copy was freed as a repeat', async () => {
    const first = await tusUpload(api, 'b/2', FILE)
    const repeat = await tusUpload(api, 'b/2', FILE)
    const { body } = succeeded(await linkTo('b/3', { uploadId: repeat.id, sha1: digest('sha1', FILE) }))
    expect(body.uploadId).toBe(first.id)
    expect(await api.download(body.id)).toEqual(FILE)
  })

  test('that races with the delete of its upload never leaves an attachment with no bytes', async () => {
    for (let n = 0; n < 15; n++) {
      const { id } = await tusUpload(api, null, bytes(10, n))
      const [deleted, linked] = await Promise.all([
        api.call('DELETE', `/v1/uploads/${id}`),
        linkTo('b/4', { uploadId: id }),
      ])
      expect([deleted.status, linked.status]).toEqual(linked.status === 201 ? [409, 201] : [204, 410])
      if (linked.status === 201) expect(await api.download(linked.body.id)).toEqual(bytes(10, n))
    }
  })
})
