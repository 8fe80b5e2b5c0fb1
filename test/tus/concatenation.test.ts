import { randomUUID } from 'node:crypto'
import pg from 'pg'
import { describe, expect, test } from 'vitest'
import { startAffix } from '../support/affix.js'
import { bytes, MiB, pdf, sha256, storedFor } from '../support/files.js'
import { client, eventually, openRequest, outcome } from '../support/http.js'
import { stores } from '../support/parts.js'
import { BYTES, endpoint, idOf, metadata, TUS, tus, tusUpload } from '../support/tus.js'

const PARTIAL = { 'Upload-Concat': 'partial' }
const final = (urls) => ({ 'Upload-Concat': `final;${urls.join(' ')}` })

describe.each(stores)('concatenation, on %s', async (store) => {
  const affix = await startAffix({ store, flags: ['--max-size', '30MB'] })
  const api = client(affix)
  const t = tus(api)
  const partial = async (body, headers = {}) =>
    (await t.post(null, { ...PARTIAL, ...BYTES, 'Upload-Length': body.length, ...headers }, body)).headers
      .location
  const text = async (answer) => String(await api.download(answer.headers['attachment-id']))
  const age = (urls) =>
    affix.sql("update affix.uploads set expires_at = now() - interval '1s' where id = any($1)", [
      urls.map(idOf),
    ])

  test("tus-js-client's parallelUploads gives one verified attachment", async () => {
    const file = pdf(20_000_000)
    const options = {
      parallelUploads: 4,
      chunkSize: 2 * MiB,
      metadata: { filename: 'a.pdf', sha256: sha256(file) },
    }
    const { attachmentId } = await tusUpload(api, 'invoice/parallel', file, options)
    expect(await api.list('invoice/parallel')).toMatchObject([
      { id: attachmentId, contentType: 'application/pdf' },
    ])
    expect((await api.download(attachmentId)).equals(file)).toBe(true)
  })

  test('partials join in the order given, by absolute or relative URL, and may be used again', async () => {
    const [a, b, empty] = [await partial('hello'), await partial(' world'), await partial('')]
    const answer = await t.post('a/order', final([b, new URL(a).pathname, empty, idOf(a)]))
    expect([answer.status, await text(answer)]).toEqual([201, ' worldhellohello'])
    expect(await text(await t.post('a/order', final([a, b])))).toBe('hello world')
    expect(await text(await t.post('a/order', final([empty])))).toBe('')
  })

  test('HEAD repeats Upload-Concat, and gives a partial its offset and a final its equal offset and length', async () => {
    const urls = [await partial('ab'), await partial('cde')]
    expect((await t.head(urls[0])).headers).toMatchObject({
      'upload-concat': 'partial',
      'upload-offset': '2',
    })
    const { headers } = await t.head((await t.post('a/head', final(urls))).headers.location)
    expect(headers).toMatchObject({
      'upload-concat': `final;${urls.join(' ')}`,
      'upload-offset': '5',
      'upload-length': '5',
    })
  })

  test('a final POST that is repeated, even at once or after its partials are gone, gives one attachment', async () => {
    const urls = [await partial('ab'), await partial('cd')]
    const answers = await Promise.all([1, 2, 3].map(() => t.post('a/repeat', final(urls))))
    for (const url of urls) await t.call('DELETE', url)
    answers.push(await t.post('a/repeat', final(urls)))
    expect(
      new Set(
        answers.map(({ status, headers }) => `${status} ${headers.location} ${headers['attachment-id']}`),
      ).size,
    ).toBe(1)
    expect(await api.events('entityId=repeat')).toMatchObject([
      { type: 'upload.verified' },
      { type: 'attachment.created' },
    ])
  })

  test('a final POST that is repeated after a delete attaches the file anew', async () => {
    const headers = final([await partial('ab')])
    const first = await t.post('a/anew', headers)
    await api.call('DELETE', `/v1/attachments/${first.headers['attachment-id']}`)
    const [second, third] = [await t.post('a/anew', headers), await t.post('a/anew', headers)]
    expect(third.headers.location).toBe(second.headers.location)
    expect(await api.list('a/anew')).toMatchObject([{ id: second.headers['attachment-id'] }])
  })

  test('a partial never becomes an attachment, and passes none of its metadata on', async () => {
    const url = await partial(
      'abc',
      metadata({ entityType: 'a', entityId: 'partial', filename: 'p.txt', sha256: sha256('x') }),
    )
    expect(outcome(await api.post('/v1/entities/a/partial/attachments', { uploadId: idOf(url) }))).toEqual([
      409,
      'upload_incomplete',
    ])
    expect(outcome(await api.post(`/v1/uploads/${idOf(url)}/complete`))).toEqual([409, 'upload_incomplete'])
    await affix.run('sweep')
    expect(await api.list('a/partial')).toEqual([])
    await t.post('a/whole', final([url]))
    expect(await api.list('a/whole')).toMatchObject([{ filename: null, metadata: {} }])
  })

  test('a whole-file digest holds on the final', async () => {
    const headers = {
      ...final([await partial('ab'), await partial('cd')]),
      ...metadata({ sha256: sha256('cdab') }),
    }
    for (const _ of [1, 2])
      expect(outcome(await t.post('a/digest', headers))).toEqual([460, 'digest_mismatch'])
    expect(await api.list('a/digest')).toEqual([])
  })

  test('a final made early shows no offset, takes no PATCH, and is attached with its last partial', async () => {
    const [a, b] = [await t.create(null, 2, PARTIAL), await t.create(null, null, PARTIAL)]
    const url = (await t.post('a/early', final([a, b]))).headers.location
    const shown = async () =>
      ['upload-offset', 'upload-length'].map(
        (
          (head) => (name) =>
            head.headers[name]
        )(await t.head(url)),
      )
    expect(await shown()).toEqual([undefined, undefined])
    await t.patch(b, 0, 'c', { 'Upload-Length': 3 })
    expect(await shown()).toEqual([undefined, '5'])
    expect(outcome(await t.patch(url, 0, 'XXXXX'))).toEqual([403, 'final_upload'])
    await Promise.all([t.patch(a, 0, 'ab'), t.patch(b, 1, 'de')])
    const attachment = await eventually(async () => (await api.list('a/early'))[0])
    expect(String(await api.download(attachment.id))).toBe('abcde')
    expect(outcome(await t.patch(url, 5, ''))).toEqual([403, 'final_upload'])
  })

  test('assembly goes on when the client hangs up', async () => {
    const urls = [await partial(bytes(MiB, 1)), await partial(bytes(MiB, 2))]
    // With a partial's row locked, the assembly cannot get past it until the client has gone.
    const blocker = new pg.Client(affix.databaseUrl)
    await blocker.connect()
    await blocker.query('begin')
    await blocker.query('select from affix.uploads where id = $1 for update', [idOf(urls[1])])
    const { request } = openRequest('POST', affix.url + endpoint('a/hangup'), { ...TUS, ...final(urls) })
    request.end()
    await eventually(async () => (await api.get('/v1/uploads?entityId=hangup')).body.items.length)
    request.destroy()
    await blocker.end()
    const attachment = await eventually(async () => (await api.list('a/hangup'))[0])
    expect(attachment.sha256).toBe(sha256(Buffer.concat([bytes(MiB, 1), bytes(MiB, 2)])))
  })

  test('partials expire; a joined one quietly, and none while its final waits for an active sibling', async () => {
    const [joined, lonely, early] = [await partial('ab'), await partial('cd'), await partial('ef')]
    const slow = await t.create(null, 2, PARTIAL)
    const kept = await t.post('a/expiry', final([joined]))
    const waiting = (await t.post('a/expiry', final([early, slow]))).headers.location
    await age([joined, lonely, early, waiting])
    await affix.run('sweep')
    const states = (urls) => Promise.all(urls.map(async (url) => (await api.upload(idOf(url))).state))
    expect(await states([joined, lonely, early, waiting])).toEqual([
      'expired',
      'expired',
      'received',
      'receiving',
    ])
    expect(await storedFor(affix, idOf(joined))).toEqual([])
    expect((await api.events('type=upload.expired')).map((event) => event.uploadId)).toEqual([idOf(lonely)])
    expect(await text(kept)).toBe('ab')

    await age([slow])
    await affix.run('sweep')
    expect(await states([early, slow, waiting])).toEqual(['expired', 'expired', 'expired'])
  })

  test('a waiting final whose partial is deleted is rejected', async () => {
    const unfinished = await t.create(null, 2, PARTIAL)
    const url = (await t.post('a/gone', final([unfinished]))).headers.location
    await t.call('DELETE', unfinished)
    expect((await t.head(url)).status).toBe(410)
    expect((await api.upload(idOf(url))).error.code).toBe('partial_gone')
  })

  test('a final that cannot be made is refused with the cause', async () => {
    const good = await partial('a')
    const large = await t.create(null, 20_000_000, PARTIAL)
    const cases = [
      [final([good, `/files/${randomUUID()}`]), 400, /does not exist/],
      [final([good, 'junk']), 400, /"junk"/],
      [final([await t.create(null, 1)]), 400, /not a partial/],
      [{ ...final([good]), 'Upload-Length': 1 }, 400, /Leave Upload-Length out/],
      [final([]), 400, /Upload-Concat must be/],
      [{ 'Upload-Concat': 'whole' }, 400, /Upload-Concat must be/],
      [final(Array(1001).fill(good)), 400, /limit is 1,000/],
      [final([large, large]), 413, /--max-size/],
    ]
    for (const [headers, status, detail] of cases) {
      expect((await t.post('a/refused', headers)).body).toMatchObject({
        status,
        detail: expect.stringMatching(detail),
      })
    }
    expect((await api.get('/v1/uploads?entityId=refused')).body.items).toEqual([])
  })

  // On S3 it would only repeat a thousand times what the tests above do once.
  if (store === 's3') return
  test('a final of 1,000 partials is joined', async () => {
    expect(await text(await t.post('a/thousand', final(Array(1000).fill(await partial('a')))))).toBe(
      'a'.repeat(1000),
    )
  })
})
