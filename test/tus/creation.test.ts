import { describe, expect, test } from 'vitest'
import { startAffix } from '../support/affix.js'
import { client, openRequest, outcome } from '../support/http.js'
import { BYTES, metadata, TUS, tus } from '../support/tus.js'

// The extensions creation, creation-defer-length and creation-with-upload of tus 1.0.0.

const affix = await startAffix({ flags: ['--max-size', '100MB', '--network-timeout', '2s'] })
const api = client(affix)
const t = tus(api)

describe('creation', () => {
  test.each(['/files', '/files/'])('at %s answers 201 with an absolute Location', async (path) => {
    const { status, headers } = await t.call('POST', path, { 'Upload-Length': 5 })
    expect([status, headers.location]).toEqual([
      201,
      expect.stringMatching(`^${affix.url}/files/[0-9a-f-]{36}$`),
    ])
  })

  test.each([{}, { 'Upload-Defer-Length': 2 }, { 'Upload-Defer-Length': 1, 'Upload-Length': 5 }])(
    'with the length given as %o is a 400',
    async (headers) => expect(outcome(await t.post('a/1', headers))).toEqual([400, 'invalid_header']),
  )

  test.each(['100000001', '9'.repeat(30)])('of %s bytes is a 413 that names the limit', async (size) => {
    const answer = await t.post('a/1', { 'Upload-Length': size })
    expect([answer.status, answer.body.detail]).toEqual([413, expect.stringMatching(/--max-size, 100 MB/)])
  })

  test('of zero bytes is complete at once', async () => {
    const { headers } = await t.post('a/zero', { 'Upload-Length': 0 })
    expect(await api.list('a/zero')).toMatchObject([{ id: headers['attachment-id'], size: 0 }])
  })

  test('has its metadata repeated by HEAD as it was sent', async () => {
    const sent = `${metadata({ Entity_Type: 'A', entityId: '1', filename: 'dir/x\r\nEvil: 1' })['Upload-Metadata']},is_confidential`
    const { headers } = await t.head(await t.create(null, 5, { 'Upload-Metadata': sent }))
    expect([headers['upload-metadata'], headers.evil]).toEqual([sent, undefined])
    expect((await t.head(await t.create(null, 5))).headers).not.toHaveProperty('upload-metadata')
  })
})

describe('a deferred length', () => {
  test('shows on HEAD until it is set, may be repeated, and cannot be changed', async () => {
    const url = await t.create('a/deferred', null)
    await t.patch(url, 0, 'abc')
    const { headers } = await t.head(url)
    expect([headers['upload-defer-length'], headers['upload-length']]).toEqual(['1', undefined])
    expect(outcome(await t.patch(url, 3, '', { 'Upload-Length': 2 }))).toEqual([400, 'invalid_header'])
    expect((await t.patch(url, 3, 'de', { 'Upload-Length': 7 })).status).toBe(204)
    const known = (await t.head(url)).headers
    expect([known['upload-defer-length'], known['upload-length']]).toEqual([undefined, '7'])
    expect(outcome(await t.patch(url, 5, 'f', { 'Upload-Length': 6 }))).toEqual([400, 'invalid_header'])
    const last = await t.patch(url, 5, 'fg', { 'Upload-Length': 7 })
    expect(String(await api.download(last.headers['attachment-id']))).toBe('abcdefg')
  })

  test.each(['abc', ''])('may come with an empty last request, after "%s"', async (text) => {
    const url = await t.create('a/late', null)
    await t.patch(url, 0, text)
    const { headers } = await t.patch(url, text.length, '', { 'Upload-Length': text.length })
    expect(String(await api.download(headers['attachment-id']))).toBe(text)
  })

  test('is bound by the largest size, declared or not', async () => {
    const url = await t.create('a/1', null)
    expect(outcome(await t.patch(url, 0, 'a', { 'Upload-Length': 100_000_001 }))).toEqual([
      413,
      'file_too_large',
    ])
    const { request, answer } = t.openPatch(url, 0, { 'Content-Length': 100_000_001 })
    request.flushHeaders()
    expect(outcome(await answer)).toEqual([413, 'file_too_large'])
    request.destroy()
    expect((await t.head(url)).headers['upload-defer-length']).toBe('1')
  })
})

describe('creation with upload', () => {
  test('takes part of the file, or all of it', async () => {
    const part = await t.post('a/with', { ...BYTES, 'Upload-Length': 5 }, 'he')
    expect([part.status, part.headers['upload-offset']]).toEqual([201, '2'])
    const whole = await t.post('a/with', { ...BYTES, 'Upload-Length': 5 }, 'hello')
    expect(whole.headers['upload-offset']).toBe('5')
    expect(String(await api.download(whole.headers['attachment-id']))).toBe('hello')
    expect((await t.patch(part.headers.location, 2, 'llo')).headers['attachment-id']).toBe(
      whole.headers['attachment-id'],
    )
  })

  test('that fails leaves nothing unfinished', async () => {
    expect(outcome(await t.post('a/failed', { 'Upload-Length': 5 }, 'hello'))).toEqual([
      415,
      'unsupported_media_type',
    ])
    expect(outcome(await t.post('a/failed', { ...BYTES, 'Upload-Length': 2 }, 'hello'))).toEqual([
      413,
      'body_too_large',
    ])
    expect((await api.get('/v1/uploads?entityId=failed&state=receiving,received')).body.items).toEqual([])
  })

  test.each([
    [5, 201, true],
    [100_000_001, 413, false],
  ])(
    'with Expect: 100-continue and %d bytes is asked for its body only if it is accepted',
    async (size, status, isAsked) => {
      const headers = { ...TUS, ...BYTES, 'Upload-Length': size, 'Content-Length': 5, Expect: '100-continue' }
      const { request, answer } = openRequest('POST', `${affix.url}/files`, headers)
      request.on('continue', () => request.end('hello'))
      expect([(await answer).status, request.writableEnded]).toEqual([status, isAsked])
      request.destroy()
    },
  )
})
