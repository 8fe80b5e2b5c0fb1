import { mkdirSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import {
  AbortMultipartUploadCommand,
  DeleteObjectCommand,
  ListMultipartUploadsCommand,
  ListObjectsV2Command,
} from '@aws-sdk/client-s3'
import { describe, expect, test } from 'vitest'
import { upload } from '../../src/client/node.js'
import { DENIED, SLOW_DOWN, startS3Proxy } from '../storage/s3-proxy.js'
import { startAffix } from '../support/affix.js'
import { createBucket } from '../support/ceph.js'
import { copyDatabase } from '../support/database-copy.js'
import { bytes, MiB, sha256, storedFor } from '../support/files.js'
import { client, outcome, succeeded } from '../support/http.js'
import { stores } from '../support/parts.js'
import { onCleanup, tempDir } from '../support/processes.js'
import { idOf, tus, tusUpload } from '../support/tus.js'

describe.each(stores)('an unfinished upload whose bytes are lost, on %s', async (store) => {
  const bucket = store === 's3' ? await createBucket() : null
  const proxy = bucket && (await startS3Proxy(bucket.endpoint))
  if (proxy) {
    onCleanup(proxy.close)
    // The server must also start, on an empty bucket, where an absent key is a 403.
    proxy.hidesAbsence = true
  }
  const affix = await startAffix({
    store,
    s3: bucket ? { ...bucket, endpoint: proxy.url } : undefined,
    flags: ['--sweep-interval', '1d', '--chunk-size', '8MiB'],
  })
  succeeded(await client(affix).get('/readyz'))
  if (proxy) proxy.hidesAbsence = false
  const api = client(affix)
  const t = tus(api)
  // On S3 the first stretch is a part, so that there is a multipart upload to drop.
  const first = bucket ? 8 * MiB : 1000
  const file = bytes(first + 500)
  const [start, rest] = [file.subarray(0, first), file.subarray(first)]

  /** As a provider's lifecycle rule or a careless clean-up would. */
  async function lose(id) {
    if (!bucket) return rmSync(join(affix.dataDir, 'files', id))
    const { client: s3, bucket: Bucket } = bucket
    const { Uploads = [] } = await s3.send(new ListMultipartUploadsCommand({ Bucket, Prefix: id }))
    for (const { Key, UploadId } of Uploads)
      await s3.send(new AbortMultipartUploadCommand({ Bucket, Key, UploadId }))
    const { Contents = [] } = await s3.send(new ListObjectsV2Command({ Bucket, Prefix: id }))
    for (const { Key } of Contents) await s3.send(new DeleteObjectCommand({ Bucket, Key }))
  }

  async function begun(entity, sent = start, headers = {}, size = file.length) {
    const url = await t.create(entity, size, headers)
    succeeded(await t.patch(url, 0, sent))
    return url
  }

  async function expectEnded(id, code = 'file_missing') {
    expect(await api.upload(id)).toMatchObject({ state: 'rejected', error: { code } })
    const events = await api.events('type=upload.rejected')
    expect(events.filter(({ uploadId }) => uploadId === id)).toMatchObject([{ data: { error: { code } } }])
    expect(await storedFor(affix, id)).toEqual([])
  }

  async function expectAttached(entity, content = file) {
    const [attachment, ...others] = await api.list(entity)
    expect([sha256(await api.download(attachment.id)), others]).toEqual([sha256(content), []])
  }

  test.for([first, 100])(
    'is not offered by HEAD at offset %i, so tus-js-client starts anew',
    async (offset) => {
      const url = await begun(`head/${offset}`, file.subarray(0, offset))
      await lose(idOf(url))
      const head = await t.head(url)
      expect([head.status, head.headers['upload-offset']]).toEqual([410, undefined])
      await expectEnded(idOf(url))
      await tusUpload(api, `head/${offset}`, file, { uploadUrl: url })
      await expectAttached(`head/${offset}`)
    },
  )

  test('is sent again by a tus-js-client that meets the loss between two chunks', async () => {
    let lost: string | undefined
    await tusUpload(api, 'patch/1', file, {
      chunkSize: first,
      retryDelays: [0],
      async onBeforeRequest(request) {
        if (lost || request.getHeader('Upload-Offset') !== String(first)) return
        lost = idOf(request.getURL())
        await lose(lost)
      },
    })
    await expectEnded(lost)
    await expectAttached('patch/1')
  })

  test.each([
    ['numbered chunks', () => api.post('/v1/uploads', { entityType: 'plain', entityId: 1, filename: 'a' })],
    [
      'Logic Apps',
      () =>
        api.call('POST', '/v1/entities/plain/1/attachments?filename=a', {
          headers: { 'x-ms-transfer-mode': 'chunked' },
        }),
    ],
  ])('answers 410 with the reason to %s', async (way, create) => {
    const { id } = succeeded(await create()).body
    const send = (n, body, from) =>
      way === 'Logic Apps'
        ? api.call('PATCH', `/v1/uploads/${id}/content`, {
            body,
            headers: { 'Content-Range': `bytes ${from}-${from + body.length - 1}/${file.length}` },
          })
        : api.call('PUT', `/v1/uploads/${id}/chunks/${n}`, { body })
    succeeded(await send(0, start, 0))
    await lose(id)
    // With no size declared, S3 keeps a small chunk aside, and the loss shows only at the completion.
    const next = await send(1, rest, first)
    const complete = () => api.post(`/v1/uploads/${id}/complete`)
    for (const answer of [next.status === 200 ? await complete() : next, await complete()]) {
      expect(answer.body).toMatchObject({
        status: 410,
        detail: expect.stringMatching(/lost bytes.*Start a new/),
      })
    }
    await expectEnded(id)
  })

  test('is ended by its completion or by the sweep when it had all its bytes, and is never attached', async () => {
    const ids = []
    for (const entityId of [1, 2]) {
      const { id } = (
        await api.post('/v1/uploads', { entityType: 'whole', entityId, filename: 'a', size: 3 })
      ).body
      succeeded(await api.call('PUT', `/v1/uploads/${id}/chunks/0`, { body: 'abc' }))
      await lose(id)
      ids.push(id)
    }
    expect(outcome(await api.post(`/v1/uploads/${ids[0]}/complete`))).toEqual([410, 'upload_rejected'])
    // The state that a crash during a completion leaves.
    await affix.sql("update affix.uploads set state = 'received', auto_finish = true where id = $1", [ids[1]])
    expect(JSON.parse((await affix.run('sweep', '--json')).stdout)).toMatchObject({ finished: 1, failed: 0 })
    for (const id of ids) await expectEnded(id)
    expect([...(await api.list('whole/1')), ...(await api.list('whole/2'))]).toEqual([])
  })

  test('as a partial, ends its final too, and tus-js-client sends it again', async () => {
    const small = bytes(2000)
    let lost: string | undefined
    await tusUpload(api, 'parallel/1', small, {
      parallelUploads: 2,
      retryDelays: [0],
      async onBeforeRequest(request) {
        if (lost || !request.getHeader('Upload-Concat')?.startsWith('final')) return
        lost = idOf(request.getHeader('Upload-Concat'))
        await lose(lost)
      },
    })
    await expectEnded(lost)
    const [final] = await affix.sql('select id from affix.uploads where $1 = any(partial_ids)', [lost])
    await expectEnded(final.id, 'partial_gone')
    await expectAttached('parallel/1', small)
  })

  test('as a final, makes way for another of the same partials', async () => {
    const partial = await begun('final/1', 'abc', { 'Upload-Concat': 'partial' }, 6)
    const post = () => t.post('final/1', { 'Upload-Concat': `final;${partial}` })
    const id = idOf(succeeded(await post()).headers.location)
    // As if it had copied a byte before a crash, and that byte was lost.
    const state = {
      partSize: 8 * MiB,
      multipartId: null,
      claims: {},
      parked: {},
      tail: [{ name: `${id}.0`, size: 1 }],
    }
    await affix.sql('update affix.uploads set committed = 1, store_state = $2 where id = $1', [
      id,
      bucket && state,
    ])
    expect((await t.head(`/files/${id}`)).status).toBe(410)
    await expectEnded(id)
    succeeded(await t.patch(partial, 3, 'def'))
    succeeded(await post())
    await expectAttached('final/1', Buffer.from('abcdef'))
  })

  if (bucket)
    test("is sent again by Affix's own client, also where an absent key is a 403", async () => {
      process.env.XDG_STATE_HOME = tempDir('state')
      proxy.hidesAbsence = true
      let parts = 0
      let losing: Promise<void> | undefined
      proxy.before = (operation, request) => {
        if (operation === 'UploadPart' && ++parts === 2) losing = lose(/[0-9a-f-]{36}/.exec(request.url)[0])
        return losing
      }
      await upload(file, { server: affix.url, entityType: 'own', entityId: 1, filename: 'a' })
      proxy.hidesAbsence = false
      expect(parts).toBe(4)
      await expectAttached('own/1')
    })

  if (bucket)
    test('is not one that only met a passing fault', async () => {
      const url = await begun('passing/1')
      for (const fault of [
        SLOW_DOWN,
        DENIED,
        { status: 404, code: '' },
        { status: 404, code: 'NoSuchBucket' },
      ]) {
        proxy.rule = () => fault
        expect(outcome(await t.patch(url, first, rest))).toEqual([503, 'storage_unavailable'])
        expect(await t.offset(url)).toBe(first)
      }
      proxy.inject('UploadPart', { status: 404, code: 'NoSuchUpload' }, 1)
      expect(outcome(await t.patch(url, first, rest))).toEqual([503, 'storage_unavailable'])
      proxy.heal()
      succeeded(await t.patch(url, first, rest))
      await expectAttached('passing/1')
    })

  if (!bucket)
    test('is not ended by a database that is behind its store', async () => {
      const url = await begun('behind/1')
      const databaseUrl = await copyDatabase(affix.databaseUrl, { exact: true })
      succeeded(await t.call('DELETE', url))
      const later = await begun('behind/2')
      await affix.sql("update affix.uploads set created_at = now() - interval '1 hour' where id = $1", [
        idOf(later),
      ])
      succeeded(await t.patch(later, first, rest))
      const copy = await startAffix({ like: affix, databaseUrl })
      expect((await tus(client(copy)).head(`/files/${idOf(url)}`)).status).toBe(423)
      expect(await client(copy).upload(idOf(url))).toMatchObject({ state: 'receiving', offset: first })
      await copy.stop()
    })

  if (!bucket)
    test('is not one whose volume is away', async () => {
      const url = await begun('away/1')
      const folder = join(affix.dataDir, 'files')
      renameSync(folder, `${folder}-away`)
      mkdirSync(folder)
      expect(outcome(await t.patch(url, first, rest))).toEqual([503, 'storage_unavailable'])
      expect([200, 423]).toContain((await t.head(url)).status)
      rmSync(folder, { recursive: true, force: true })
      renameSync(`${folder}-away`, folder)
      succeeded(await t.patch(url, first, rest))
      await expectAttached('away/1')
    })
})
