import { describe, expect, test } from 'vitest'
import { startAffix } from '../support/affix.js'
import { bytes, MiB, storedFor } from '../support/files.js'
import { client, eventually, outcome } from '../support/http.js'
import { BYTES, idOf, tus, tusUpload } from '../support/tus.js'

// The MUSTs and SHOULDs of tus 1.0.0 that bind a server, in the order of the spec. Creation, checksum and
// concatenation have files of their own.

const affix = await startAffix({ flags: ['--max-size', '100MB', '--network-timeout', '2s'] })
const api = client(affix)
const t = tus(api)
const ABSENT = `${affix.url}/files/00000000-0000-4000-8000-000000000000`
const HTTP_DATE = /^\w{3}, \d\d \w{3} \d{4} \d\d:\d\d:\d\d GMT$/

describe('headers', () => {
  test.each(['-1', '1.5', '1e+21', '0x10', 'ten', '', '5, 5', '5, 6', '5,5'])(
    'a length or offset of "%s" is a 400',
    async (value) => {
      expect(outcome(await t.post('a/1', { 'Upload-Length': value }))).toEqual([400, 'invalid_header'])
      const url = await t.create('a/1', 10)
      expect(outcome(await t.patch(url, value, 'abc'))).toEqual([400, 'invalid_header'])
      expect(await t.offset(url)).toBe(0)
    },
  )

  test('every answer carries Tus-Resumable, errors too', async () => {
    const url = await t.create('a/1', 10)
    const answers = [
      await t.post('a/1', { 'Upload-Length': 1 }),
      await t.head(url),
      await t.patch(url, 0, 'a'),
    ]
    answers.push(
      await t.patch(url, 7, 'a'),
      await t.head(ABSENT),
      await t.call('DELETE', url),
      await api.get(url),
    )
    expect(answers.map((answer) => answer.headers['tus-resumable'])).toEqual(Array(7).fill('1.0.0'))
  })

  test.each(['0.2.2', undefined])(
    'the version %s is a 412 with Tus-Version, and is not processed',
    async (version) => {
      const url = await t.create('a/1', 10)
      const answer = await t.patch(url, 0, 'abc', { 'Tus-Resumable': version })
      expect([...outcome(answer), answer.headers['tus-version']]).toEqual([
        412,
        'unsupported_tus_version',
        '1.0.0',
      ])
      expect(await t.offset(url)).toBe(0)
    },
  )

  test('X-HTTP-Method-Override takes the place of the method', async () => {
    const url = await t.create('a/override', 6)
    const as = (method, actual = 'POST', headers = {}, body = '') =>
      t.call(actual, url, { 'X-HTTP-Method-Override': method, ...headers }, body)
    expect((await as('PATCH', 'POST', { ...BYTES, 'Upload-Offset': 0 }, 'abc')).status).toBe(204)
    expect((await as('head', 'DELETE')).headers['upload-offset']).toBe('3')
    expect(outcome(await as('constructor'))).toEqual([405, 'method_not_allowed'])
    expect((await as('DELETE')).status).toBe(204)
    expect((await t.head(url)).status).toBe(410)
    const { attachmentId } = await tusUpload(api, 'a/override', bytes(999), { overridePatchMethod: true })
    expect(await api.download(attachmentId)).toEqual(bytes(999))
  })
})

describe('HEAD', () => {
  test('gives the offset and length, at zero and when complete, and is never cached', async () => {
    const url = await t.create('a/head', 3)
    const shared = { 'upload-length': '3', 'cache-control': 'no-store' }
    expect(await t.head(url)).toMatchObject({ status: 200, headers: { 'upload-offset': '0', ...shared } })
    const id = (await t.patch(url, 0, 'abc')).headers['attachment-id']
    expect((await t.head(url)).headers).toMatchObject({
      'upload-offset': '3',
      'attachment-id': id,
      ...shared,
    })
  })

  test.each([ABSENT, '/files/junk', '/files/..%2F..%2Fetc', '/files/%00', '/files/%E0%A4%A'])(
    '%s is a 404 with no offset, on PATCH and DELETE too',
    async (url) => {
      const head = await t.head(url)
      expect([head.status, head.headers['upload-offset']]).toEqual([404, undefined])
      expect(outcome(await t.patch(url, 0, 'a'))).toEqual([404, 'not_found'])
      expect(outcome(await t.call('DELETE', url))).toEqual([404, 'not_found'])
    },
  )

  test('behind a stalled PATCH, takes the lock and shows the bytes that had come', async () => {
    const url = await t.create('a/stalled', 10)
    const { request, answer } = t.openPatch(url, 0, { 'Content-Length': 10, Expect: '100-continue' })
    await new Promise((resolve) => request.on('continue', () => request.write('abcd', resolve)))
    expect(await t.offset(url)).toBe(4)
    expect(outcome(await answer)).toEqual([423, 'upload_locked'])
    request.end('XXXXXX')
    expect(await api.download((await t.patch(url, 4, 'efghij')).headers['attachment-id'])).toEqual(
      Buffer.from('abcdefghij'),
    )
  })
})

describe('PATCH', () => {
  test('answers 204 with the sum of the offset and the bytes', async () => {
    const url = await t.create('a/1', 10)
    await t.patch(url, 0, 'abc')
    expect(await t.patch(url, 3, 'de')).toMatchObject({ status: 204, headers: { 'upload-offset': '5' } })
  })

  test.each(['application/octet-stream', undefined])('with the Content-Type %s is a 415', async (type) => {
    const url = await t.create('a/1', 10)
    expect(outcome(await t.patch(url, 0, 'abc', { 'Content-Type': type }))).toEqual([
      415,
      'unsupported_media_type',
    ])
    expect(await t.offset(url)).toBe(0)
  })

  test('at another offset is a 409 that carries the right one and changes nothing', async () => {
    const url = await t.create('a/conflict', 6)
    await t.patch(url, 0, 'abc')
    for (const offset of [0, 4]) {
      const answer = await t.patch(url, offset, 'XX')
      expect([...outcome(answer), answer.headers['upload-offset']]).toEqual([409, 'offset_mismatch', '3'])
    }
    expect(outcome(await t.patch(url, undefined, 'XX'))).toEqual([400, 'invalid_header'])
    expect(String(await api.download((await t.patch(url, 3, 'def')).headers['attachment-id']))).toBe('abcdef')
  })

  test.each([
    ['Content-Length', {}],
    ['chunked encoding', { 'Transfer-Encoding': 'chunked' }],
  ])('with a body longer than declared, by %s, is a 413 and stores none of it', async (name, headers) => {
    const url = await t.create(`long/${name}`, 6)
    await t.patch(url, 0, 'abc')
    expect(outcome(await t.patch(url, 3, 'defX', headers))).toEqual([413, 'body_too_large'])
    expect(await t.offset(url)).toBe(3)
    const id = (await t.patch(url, 3, 'DEF', headers)).headers['attachment-id']
    expect(outcome(await t.patch(url, 6, 'X', headers))).toEqual([413, 'body_too_large'])
    expect(String(await api.download(id))).toBe('abcDEF')
  })

  test('that is cut off keeps what arrived', async () => {
    const url = await t.create('a/cut', MiB)
    const { request } = t.openPatch(url, 0, { 'Content-Length': MiB })
    request.write(bytes(1000), () => request.socket.end())
    await eventually(async () => (await api.upload(idOf(url))).offset === 1000)
    const { headers } = await t.patch(url, 1000, bytes(MiB).subarray(1000))
    expect((await api.download(headers['attachment-id'])).equals(bytes(MiB))).toBe(true)
  })

  test('that stands still has its connection closed, and keeps what arrived', async () => {
    const url = await t.create('a/idle', 10)
    const { request, answer } = t.openPatch(url, 0, { 'Content-Length': 10 })
    request.write('abcd')
    await expect(answer).rejects.toThrow(/socket hang up|ECONNRESET/)
    expect(await t.offset(url)).toBe(4)
  })

  test('that is long commits as it goes, with no client asking', async () => {
    const url = await t.create('a/progress', 90 * MiB)
    const { request } = t.openPatch(url, 0, { 'Content-Length': 90 * MiB })
    request.write(Buffer.alloc(64 * MiB))
    const drip = setInterval(() => request.write('x'), 200)
    const offset = async () => (await api.upload(idOf(url))).offset
    // First for the amount, then for the time.
    expect(await eventually(offset)).toBeGreaterThanOrEqual(32 * MiB)
    await eventually(async () => (await offset()) > 64 * MiB + 5)
    expect(request.destroyed).toBe(false)
    clearInterval(drip)
    request.destroy()
  })

  test('that is empty, at the end, repeats the answer and attaches nothing more', async () => {
    const url = await t.create('a/again', 3)
    const first = await t.patch(url, 0, 'abc')
    expect(await t.patch(url, 3, '')).toMatchObject({
      status: 204,
      headers: { 'attachment-id': first.headers['attachment-id'] },
    })
    expect(await api.events('entityId=again')).toMatchObject([
      { type: 'upload.verified' },
      { type: 'attachment.created' },
    ])
  })

  test('writes to the id in the path, whatever the query says', async () => {
    const [mine, other] = [await t.create('a/1', 10), await t.create('a/1', 10)]
    await t.patch(`${mine}?x=/${idOf(other)}`, 0, 'abc')
    expect([await t.offset(mine), await t.offset(other)]).toEqual([3, 0])
  })

  test('racing at one offset stores one of the bodies, whole', async () => {
    const url = await t.create('a/race', 200_000)
    const bodies = [1, 2, 3, 4].map((seed) => bytes(200_000, seed))
    const answers = await Promise.all(bodies.map((body) => t.patch(url, 0, body)))
    expect(answers.map(({ status }) => status).sort()).toEqual([204, 409, 409, 409])
    const winner = answers.findIndex(({ status }) => status === 204)
    expect(await api.download(answers[winner].headers['attachment-id'])).toEqual(bodies[winner])
  })
})

test('OPTIONS answers 200 with the version, the nine extensions and the limits, and ignores Tus-Resumable', async () => {
  const { status, headers } = await t.call('OPTIONS', '/files', { 'Tus-Resumable': 'junk' })
  expect([status, headers['tus-version'], headers['tus-max-size']]).toEqual([200, '1.0.0', '100000000'])
  expect(headers['tus-extension'].split(',').sort()).toEqual([
    ...['checksum', 'checksum-trailer', 'concatenation', 'concatenation-unfinished', 'creation'],
    ...['creation-defer-length', 'creation-with-upload', 'expiration', 'termination'],
  ])
  expect(headers['tus-checksum-algorithm'].split(',').sort()).toEqual([
    'crc32',
    'md5',
    'sha1',
    'sha256',
    'sha512',
  ])
})

test('GET on an upload serves nothing', async () => {
  const { url } = await tusUpload(api, 'a/get', bytes(10))
  expect(outcome(await api.get(url))).toEqual([405, 'method_not_allowed'])
})

test('Upload-Expires is on POST and every PATCH, until the upload is finished', async () => {
  const created = await t.post('a/expires', { 'Upload-Length': 4 })
  const url = created.headers.location
  for (const { headers } of [
    created,
    await t.patch(url, 0, 'ab'),
    await t.patch(url, 0, 'ab'),
    await t.head(url),
  ]) {
    expect(headers['upload-expires']).toMatch(HTTP_DATE)
    expect((Date.parse(headers['upload-expires']) - Date.now()) / 3_600_000).toBeCloseTo(24, 0)
  }
  expect((await t.patch(url, 2, 'cd')).headers).not.toHaveProperty('upload-expires')
})

describe('termination', () => {
  test.each([
    ['an unfinished upload', 'a/ended', 10],
    ['a verified upload with no attachment', null, 3],
  ])('of %s frees its bytes and ends its URL', async (_, entity, size) => {
    const url = await t.create(entity, size)
    await t.patch(url, 0, 'abc')
    expect(await storedFor(affix, idOf(url))).toHaveLength(1)
    expect((await t.call('DELETE', url)).status).toBe(204)
    expect(await storedFor(affix, idOf(url))).toEqual([])
    const later = [await t.head(url), await t.patch(url, 3, 'd'), await t.call('DELETE', url)]
    expect(later.map(({ status }) => status)).toEqual([410, 410, 410])
  })

  test('of an attached upload ends its URL and keeps the attachment', async () => {
    const { url, attachmentId } = await tusUpload(api, 'a/kept', bytes(100))
    expect((await t.call('DELETE', url)).status).toBe(204)
    expect((await t.head(url)).status).toBe(410)
    await affix.run('sweep')
    expect(await api.download(attachmentId)).toEqual(bytes(100))
  })
})
