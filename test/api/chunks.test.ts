import { describe, expect, test } from 'vitest'
import { startAffix } from '../support/affix.js'
import { digest, sha256, storedFor } from '../support/files.js'
import { form } from '../support/forms.js'
import { client, openRequest, outcome, succeeded } from '../support/http.js'
import { stores } from '../support/parts.js'
import { idOf, tus, tusUpload } from '../support/tus.js'

describe.each(stores)('on %s', async (store) => {
  const affix = await startAffix({ store })
  const api = client(affix)
  let count = 0

  async function start(json = {}) {
    const entity = json.batch ? {} : { entityType: 'a', entityId: ++count }
    const { id } = succeeded(await api.post('/v1/uploads', { filename: 'a.txt', ...entity, ...json })).body
    return {
      id,
      chunk: (n, body, headers = {}) => api.call('PUT', `/v1/uploads/${id}/chunks/${n}`, { body, headers }),
      range: (range, body, headers = {}) =>
        api.call('PUT', `/v1/uploads/${id}/content`, {
          body,
          headers: { 'Content-Range': range, ...headers },
        }),
      complete: (late) => api.post(`/v1/uploads/${id}/complete`, late),
    }
  }
  const textOf = async (completed) => String(await api.download(succeeded(completed).body.attachmentId))

  describe('a chunked upload', () => {
    test('refuses what does not continue it, says what to send next, and changes nothing', async () => {
      const upload = await start({ size: '9' })
      await upload.chunk(0, 'abc')
      const before = (await upload.chunk(1, 'def')).body
      for (const [answer, status, code] of [
        [await upload.chunk(3, 'XXX'), 409, 'offset_mismatch'],
        [await upload.chunk(0, 'abc'), 409, 'offset_mismatch'],
        [await upload.chunk(1, 'XXX'), 409, 'offset_mismatch'],
        [await upload.chunk(1, 'defg'), 409, 'offset_mismatch'],
        [await upload.chunk(1, 'de'), 409, 'offset_mismatch'],
        [await upload.range('bytes 4-8/9', 'XXXXX'), 409, 'offset_mismatch'],
        [await upload.range('bytes 7-8/9', 'XX'), 409, 'offset_mismatch'],
        [await upload.range('bytes 6-8/10', 'XXX'), 409, 'upload_conflict'],
        [await upload.range('bytes 6-8/9', 'XX'), 400, 'invalid_header'],
        [await upload.range('bytes 6-8/9', 'XX', { 'Transfer-Encoding': 'chunked' }), 400, 'invalid_header'],
        [await upload.chunk(2, 'XXXX'), 413, 'body_too_large'],
        [await upload.chunk(2, form(['chunk', Buffer.from('XXXX'), 'c'])), 413, 'body_too_large'],
        [await upload.complete(), 409, 'upload_incomplete'],
      ]) {
        expect(answer.body).toMatchObject({ status, code, offset: 6, nextChunk: 2 })
      }
      expect((await upload.chunk(1, 'def')).body).toEqual(before)
      await upload.range('bytes 6-8/*', 'ghi')
      expect(await textOf(await upload.complete())).toBe('abcdefghi')
      expect((await upload.chunk(2, 'ghi')).body.state).toBe('verified')
      expect(outcome(await upload.chunk(3, 'j'))).toEqual([413, 'body_too_large'])
    })

    test.each([undefined, 'bytes 5-2/9', 'bytes 0-9/9', 'lines 0-2/9'])(
      'refuses the Content-Range %s',
      async (range) => {
        expect((await (await start()).range(range, 'abc')).body.detail).toMatch(/bytes FIRST-LAST\/SIZE/)
      },
    )

    test('checks a digest in Content-Digest, or in a form field on either side of the chunk', async () => {
      const upload = await start()
      const chunk = (text) => ['chunk', Buffer.from(text), 'c']
      const ways = [
        (text) =>
          upload.chunk(0, text, { 'Content-Digest': `sha-512=:${digest('sha512', 'abc', 'base64')}:` }),
        (text) => upload.chunk(1, form(chunk(text), ['md5', digest('md5', 'abc')])),
        (text) => upload.chunk(2, form(['sha256', sha256('abc')], chunk(text))),
      ]
      for (const send of ways) {
        expect(outcome(await send('abX'))).toEqual([400, 'chunk_digest_mismatch'])
        expect((await send('abc')).status).toBe(200)
      }
      expect(await textOf(await upload.complete())).toBe('abcabcabc')
    })

    test('keeps none of a chunk that is cut off, and is not interrupted by one out of order', async () => {
      const upload = await start()
      async function begin() {
        const opened = openRequest('PUT', `${affix.url}/v1/uploads/${upload.id}/chunks/0`, {
          'Content-Length': 6,
          Expect: '100-continue',
        })
        await new Promise((resolve) =>
          opened.request.on('continue', () => opened.request.write('abc', resolve)),
        )
        return opened
      }
      ;(await begin()).request.destroy()
      const { request, answer } = await begin()
      expect((await upload.chunk(1, 'XXX')).body).toMatchObject({ status: 409, offset: 0 })
      request.end('def')
      expect((await answer).body.offset).toBe(6)
      expect(await textOf(await upload.complete())).toBe('abcdef')
    })

    test('sent the same chunk several times at once stores it once', async () => {
      const upload = await start()
      const answers = await Promise.all([1, 2, 3, 4].map(() => upload.chunk(0, 'abc')))
      expect(answers.map(({ status, body }) => [status, body.offset])).toEqual(Array(4).fill([200, 3]))
    })

    test('may be empty, if it says so', async () => {
      const upload = await start()
      expect(outcome(await upload.complete())).toEqual([409, 'upload_incomplete'])
      expect(await textOf(await upload.complete({ size: 0 }))).toBe('')
      expect(await textOf(await (await start({ size: 0 })).complete())).toBe('')
      const withEmptyChunk = await start()
      expect((await withEmptyChunk.chunk(0, '')).body.nextChunk).toBe(1)
      expect(await textOf(await withEmptyChunk.complete())).toBe('')
    })

    test('that fails its digest is a 422 each time, and is freed', async () => {
      const upload = await start()
      await upload.chunk(0, 'abc')
      expect(outcome(await upload.complete({ md5: 'junk' }))).toEqual([400, 'invalid_digest'])
      expect(outcome(await upload.complete({ md5: digest('md5', 'x') }))).toEqual([422, 'digest_mismatch'])
      expect(outcome(await upload.complete())).toEqual([422, 'digest_mismatch'])
      expect(outcome(await upload.chunk(1, 'abc'))).toEqual([410, 'upload_rejected'])
      expect([await api.list(`a/${count}`), await storedFor(affix, upload.id)]).toEqual([[], []])
    })

    test("enforces a whole file's digest from a chunk's Repr-Digest, or a bare complete's Content-MD5", async () => {
      for (const [text, status] of [
        ['abc', 200],
        ['abX', 422],
      ]) {
        const [one, two] = [await start(), await start()]
        await one.range('bytes 0-2/3', text, {
          'Repr-Digest': `sha-256=:${digest('sha256', 'abc', 'base64')}:`,
        })
        expect((await one.complete()).status).toBe(status)
        await two.chunk(0, text)
        const headers = { 'Content-MD5': digest('md5', 'abc', 'base64') }
        expect((await api.call('POST', `/v1/uploads/${two.id}/complete`, { headers })).status).toBe(status)
      }
    })

    test('completed with facts that contradict it is refused, before and after it is verified', async () => {
      const upload = await start({ sha256: sha256('abc') })
      await upload.chunk(0, 'abc')
      for (const _ of ['before', 'after']) {
        expect(outcome(await upload.complete({ entityType: 'b', entityId: 1 }))).toEqual([
          409,
          'upload_conflict',
        ])
        expect(outcome(await upload.complete({ sha256: sha256('x') }))).toEqual([422, 'digest_mismatch'])
        expect(await textOf(await upload.complete())).toBe('abc')
      }
      expect(outcome(await upload.complete({ md5: digest('md5', 'x') }))).toEqual([422, 'digest_mismatch'])
    })

    test('completed with no entity may be completed again with one', async () => {
      const upload = await start({ entityType: null, entityId: null })
      await upload.chunk(0, 'abc')
      expect((await upload.complete()).body.attachmentId).toBeNull()
      expect(await textOf(await upload.complete({ entityType: 'late', entityId: 1, field: 'f' }))).toBe('abc')
      expect(await api.list('late/1')).toMatchObject([{ field: 'f' }])
    })

    test('can be deleted, which frees its bytes', async () => {
      const upload = await start()
      await upload.chunk(0, 'abc')
      for (const _ of [1, 2]) expect((await api.call('DELETE', `/v1/uploads/${upload.id}`)).status).toBe(204)
      expect(await storedFor(affix, upload.id)).toEqual([])
      expect(outcome(await upload.complete())).toEqual([410, 'upload_terminated'])
    })

    test.each([
      [{ entityId: 2 ** 53 }, /"entityId" .* below 2\^53/],
      [{ size: -1 }, /"size"/],
      [{ filename: null }, /"filename" is missing/],
      [{ checksum: 'x' }, /Unknown JSON key "checksum"/],
    ])('is not started with %o', async (json, detail) => {
      const { body } = await api.post('/v1/uploads', { filename: 'a', entityType: 'a', entityId: 1, ...json })
      expect(body).toMatchObject({ status: 400, detail: expect.stringMatching(detail) })
    })

    test('of zero bytes from Logic Apps is attached at its start', async () => {
      const headers = { 'x-ms-transfer-mode': 'Chunked', 'x-ms-content-length': 0 }
      expect(
        await textOf(await api.call('POST', '/v1/entities/a/logic/attachments?filename=a', { headers })),
      ).toBe('')
    })
  })

  describe('a batch', () => {
    const open = async (entityId) =>
      succeeded(await api.post('/v1/batches', { entityType: 'b', entityId, fields: ['one', 'two'] })).body.id
    const viaTus = (batch, field, text) =>
      tusUpload(api, null, Buffer.from(text), { metadata: { batch, field } })

    test('takes tus and chunked uploads, the newest for each field, and frees the rest', async () => {
      const batch = await open('mixed')
      const replaced = await viaTus(batch, 'one', 'old')
      const kept = await viaTus(batch, 'one', 'new')
      await tus(api).call('DELETE', kept.url)
      const stray = await tus(api).create(null, 5, {
        'Upload-Metadata': `batch ${btoa(batch)},field ${btoa('one')}`,
      })
      await (await start({ batch, field: 'two', size: 3 })).chunk(0, 'two')

      const { attachments } = succeeded(await api.post(`/v1/batches/${batch}/complete`)).body
      expect((await Promise.all(attachments.map(({ id }) => api.download(id)))).map(String)).toEqual([
        'new',
        'two',
      ])
      expect(await storedFor(affix, replaced.id)).toEqual([])
      expect((await api.upload(idOf(stray))).state).toBe('terminated')
      expect(outcome(await api.post('/v1/uploads', { filename: 'a', batch, field: 'one' }))).toEqual([
        409,
        'batch_closed',
      ])
    })

    test('with a file that fails its digest attaches none', async () => {
      const batch = await open('bad')
      const { id: uploadId } = await viaTus(batch, 'one', 'good')
      expect(outcome(await api.post('/v1/entities/b/bad/attachments', { uploadId }))).toEqual([
        409,
        'upload_conflict',
      ])
      await (await start({ batch, field: 'two', size: 3, sha256: sha256('x') })).chunk(0, 'bad')
      expect(outcome(await api.post(`/v1/batches/${batch}/complete`))).toEqual([422, 'digest_mismatch'])
      expect((await api.get(`/v1/batches/${batch}`)).body).toMatchObject({
        state: 'open',
        missing: ['two'],
        attachments: [],
      })
      expect(await api.list('b/bad')).toEqual([])
    })

    test('refuses an upload for another field or entity', async () => {
      const batch = await open('strict')
      const join = async (more) =>
        (await api.post('/v1/uploads', { filename: 'a', batch, ...more })).body.detail
      expect(await join({ field: 'three' })).toMatch(/no field "three"\. Its fields are "one", "two"/)
      expect(await join({})).toMatch(/needs a field/)
      expect(await join({ field: 'one', entityType: 'b', entityId: 'other' })).toMatch(/Two entities/)
    })

    test('stays open while one of its uploads is active', async () => {
      const batch = await open('active')
      await viaTus(batch, 'one', 'recent')
      await affix.sql("update affix.batches set expires_at = now() - interval '1s' where id = $1", [batch])
      await affix.run('sweep')
      expect((await api.get(`/v1/batches/${batch}`)).body.state).toBe('open')
    })
  })
})
