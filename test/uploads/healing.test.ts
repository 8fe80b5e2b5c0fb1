import { rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { DeleteObjectCommand, PutObjectCommand } from '@aws-sdk/client-s3'
import { describe, expect, test } from 'vitest'
import { upload } from '../../src/client/node.js'
import { startAffix } from '../support/affix.js'
import { bytes, MiB, sha256, storedFor } from '../support/files.js'
import { form } from '../support/forms.js'
import { client, succeeded } from '../support/http.js'
import { stores } from '../support/parts.js'
import { tempDir } from '../support/processes.js'
import { idOf, tus, tusUpload } from '../support/tus.js'

process.env.XDG_STATE_HOME = tempDir('state')

describe.each(stores)('sending the original again, on %s,', async (store) => {
  const affix = await startAffix({ store })
  const api = client(affix)
  const healings = (query) => api.events(`type=attachment.healed&${query}`)
  const hashOf = async ({ id }) => sha256(await api.download(id))

  /** Changes the stored file behind the server's back. Null removes it. */
  async function damage({ uploadId }, Body) {
    const { s3, dataDir } = affix
    for (const Key of await storedFor(affix, uploadId)) {
      const [path, at] = [join(dataDir, 'files', Key), { Bucket: s3?.bucket, Key }]
      if (!s3) await (Body ? writeFile(path, Body) : rm(path))
      else await s3.client.send(Body ? new PutObjectCommand({ ...at, Body }) : new DeleteObjectCommand(at))
    }
  }

  async function inChunks(file, more) {
    const { id } = succeeded(await api.post('/v1/uploads', { filename: 'file.bin', ...more })).body
    succeeded(await api.call('PUT', `/v1/uploads/${id}/chunks/0`, { body: file }))
    return succeeded(await api.post(`/v1/uploads/${id}/complete`)).body
  }

  test.each([
    ['other bytes of the same size', 1000, bytes(1000, 'rot'), 'altered'],
    ['a file cut short', 1000, bytes(10), 'altered'],
    ['a file that has grown', 1000, bytes(2000), 'altered'],
    ['a lost file', 1000, null, 'missing'],
    ['a lost empty file', 0, null, 'missing'],
    ['a file of several parts', 9 * MiB, bytes(9 * MiB, 'rot'), 'altered'],
  ])('heals %s, once, and keeps one copy', async (name, size, content, found) => {
    const [entity, file] = [`kind/${encodeURIComponent(name)}`, bytes(size)]
    const first = await api.attach(entity, file)
    const places = await storedFor(affix, first.uploadId)
    await damage(first, content)
    for (const again of await Promise.all([1, 2].map(() => api.attach(entity, file))))
      expect(again).toEqual(first)
    expect(await hashOf(first)).toBe(sha256(file))
    expect(await storedFor(affix, first.uploadId)).toEqual(places)
    expect(await api.attach(entity, file)).toEqual(first)
    expect(await healings(`attachmentId=${first.id}`)).toMatchObject([
      { actor: 'anonymous', data: { damage: found, sha256: sha256(file) } },
    ])
  })

  const path = (id) => `/v1/entities/way/${id}/attachments`
  const named = { filename: 'file.bin', field: 'f' }
  test.each(
    Object.entries({
      tus: (id, file) => tusUpload(api, `way/${id}`, file, { metadata: named }),
      concatenation: (id, file) => tusUpload(api, `way/${id}`, file, { metadata: named, parallelUploads: 2 }),
      form: (id, file) => api.call('POST', `${path(id)}?field=f`, { body: form(['file', file, 'file.bin']) }),
      base64: (id, file) => api.post(path(id), { ...named, contentBase64: file.toString('base64') }),
      chunks: (entityId, file) => inChunks(file, { entityType: 'way', entityId, field: 'f' }),
      uploadId: async (id, file) => api.post(path(id), { field: 'f', uploadId: (await inChunks(file)).id }),
      async batch(entityId, file) {
        const { id } = (await api.post('/v1/batches', { entityType: 'way', entityId, fields: ['f'] })).body
        await inChunks(file, { batch: id, field: 'f' })
        succeeded(await api.post(`/v1/batches/${id}/complete`))
      },
    }),
  )('heals by %s', async (id, send) => {
    const file = bytes(500, id)
    const first = await api.attach(`way/${id}`, file, named)
    await damage(first, bytes(500))
    await send(id, file)
    expect(await api.list(`way/${id}`)).toEqual([first])
    expect(await api.download(first.id)).toEqual(file)
  })

  test('heals damage that came while a batch waited to be completed', async () => {
    const file = bytes(500, 'waited')
    const first = await api.attach('late/1', file, named)
    const { id } = (await api.post('/v1/batches', { entityType: 'late', entityId: '1', fields: ['f'] })).body
    await inChunks(file, { batch: id, field: 'f' })
    await damage(first, bytes(500))
    expect((await api.post(`/v1/batches/${id}/complete`)).body.attachments).toEqual([first])
    expect(await api.download(first.id)).toEqual(file)
  })

  test('lets a download that is under way run to its end', async () => {
    const file = bytes(9 * MiB, 'download')
    const first = await api.attach('reader/1', file)
    await damage(first, Buffer.concat([file.subarray(1), Buffer.alloc(1)]))
    const download = await fetch(`${affix.url}/v1/attachments/${first.id}/content`)
    await api.attach('reader/1', file)
    expect((await download.arrayBuffer()).byteLength).toBe(file.length)
    expect(await hashOf(first)).toBe(sha256(file))
  })

  test('heals a held, replaced version and all who share its bytes, each with its event', async () => {
    const file = bytes(500, 'held')
    const first = await api.attach('invoice/1', file, { field: 'f' })
    const shared = (await api.post('/v1/entities/case/9/attachments', { uploadId: first.uploadId })).body
    await api.call('PUT', `/v1/attachments/${first.id}/hold`)
    await api.attach('invoice/1', 'newer', { field: 'f' })
    await damage(first, bytes(500))
    expect((await api.attach('invoice/1', file, { field: 'f' })).version).toBe(3)
    for (const { id, entityType } of [first, shared]) {
      expect(await api.download(id)).toEqual(file)
      expect(await healings(`entityType=${entityType}`)).toMatchObject([{ attachmentId: id }])
    }
  })

  test('heals a file that was finished after a takeover', async () => {
    const file = bytes(600, 'takeover')
    const url = await tus(api).create('split/1', 600)
    await tus(api).patch(url, 0, file.subarray(0, 200))
    await affix.sql('update affix.uploads set epoch = 1 where id = $1', [idOf(url)])
    await tus(api).patch(url, 200, file.subarray(200))
    const [first] = await api.list('split/1')
    await damage(first, null)
    await tusUpload(api, 'split/1', file)
    expect(await api.download(first.id)).toEqual(file)
  })

  test('records a healing that a crash kept out of the trail', async () => {
    const first = await api.attach('crash/1', 'sound by now')
    await affix.sql("update affix.uploads set damage = 'missing' where id = $1", [first.uploadId])
    for (const _ of [1, 2]) await api.attach('crash/1', 'sound by now')
    expect(await healings('entityType=crash')).toMatchObject([{ data: { damage: 'missing' } }])
  })

  test.each([undefined, 'DOC-1'])(
    'heals from the client, which else sends nothing (id %s)',
    async (externalId) => {
      const file = bytes(MiB + 1)
      const to = {
        server: affix.url,
        entityType: 'client',
        entityId: `${externalId}-1`,
        filename: 'a',
        externalId,
      }
      const first = await upload(file, to)
      const integrity = async () => (await api.get(`/v1/attachments/${first.id}/integrity`)).body
      await damage(first, bytes(MiB + 1, 'rot'))
      expect(await integrity()).toEqual({ damage: 'altered' })
      expect(await upload(file, to)).toEqual(first)
      expect([await hashOf(first), await integrity()]).toEqual([sha256(file), { damage: null }])

      const uploads = () => affix.sql('select count(*) from affix.uploads')
      const before = await uploads()
      expect(await upload(file, to)).toEqual(first)
      expect(await uploads()).toEqual(before)
    },
  )

  test('makes a held version that was replaced the next one, also from the client', async () => {
    const to = { server: affix.url, entityType: 'held', entityId: 'client', filename: 'a', field: 'f' }
    const { id } = await upload(bytes(MiB + 1), to)
    succeeded(await api.call('PUT', `/v1/attachments/${id}/hold`))
    await upload(bytes(10), to)
    expect(await upload(bytes(MiB + 1), to)).toMatchObject({ version: 3 })
  })

  test('leaves a store that affix verify passes', async () => {
    expect(await affix.run('verify')).toMatchObject({ code: 0 })
  })

  test('never writes from an upload that is damaged itself', async () => {
    const file = bytes(500, 'both')
    const [first, spare] = [await api.attach('both/1', file), await inChunks(file)]
    await damage(first, bytes(500, 'slightly'))
    await damage({ uploadId: spare.id }, bytes(500, 'badly'))
    await api.post('/v1/entities/both/1/attachments', { uploadId: spare.id })
    expect(await api.download(first.id)).toEqual(bytes(500, 'slightly'))
    expect(await healings('entityType=both')).toEqual([])
  })
})
