import { connect, createServer } from 'node:net'
import pg from 'pg'
import { describe, expect, test } from 'vitest'
import { startAffix } from '../support/affix.js'
import { bytes, MiB, pdf, sha256, stored, storedFor } from '../support/files.js'
import { client, eventually } from '../support/http.js'
import { stores } from '../support/parts.js'
import { idOf, tus, tusUpload } from '../support/tus.js'

/** A TCP relay that resets the connection once, after `limit` bytes have gone through. */
async function cuttingRelay(target, limit) {
  let passed = 0
  const relay = { cuts: 0, url: '', close: () => server.close() }
  const server = createServer((near) => {
    const far = connect(new URL(target).port, '127.0.0.1')
    near.pipe(far).pipe(near)
    near.on('error', () => far.destroy())
    far.on('error', () => near.destroy())
    near.on('data', (data) => {
      passed += data.length
      if (passed < limit || relay.cuts > 0) return
      relay.cuts++
      near.resetAndDestroy()
      far.end()
    })
  })
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve))
  relay.url = `http://127.0.0.1:${server.address().port}`
  return relay
}

describe.each(stores)('the main job, on %s', async (store) => {
  const affix = await startAffix({ store })
  const api = client(affix)

  test('a 20 MB PDF in 4 MiB chunks is cut, resumed, verified and attached', async () => {
    const file = pdf(20_000_000)
    const relay = await cuttingRelay(affix.url, 10 * MiB)
    const offsets = []
    const { id, attachmentId } = await tusUpload(client(relay), 'invoice/42', file, {
      chunkSize: 4 * MiB,
      metadata: { filename: 'Rechnung März.pdf', sha256: sha256(file), costCentre: '4711' },
      onAfterResponse: (_, response) => void offsets.push(Number(response.getHeader('upload-offset') ?? 0)),
    }).finally(relay.close)

    expect(relay.cuts).toBe(1)
    expect(offsets).toEqual(offsets.toSorted((a, b) => a - b))
    expect(await api.list('invoice/42')).toEqual([
      {
        id: attachmentId,
        entityType: 'invoice',
        entityId: '42',
        field: null,
        version: null,
        uploadId: id,
        url: null,
        filename: 'Rechnung März.pdf',
        contentType: 'application/pdf',
        size: 20_000_000,
        sha256: sha256(file),
        metadata: { costCentre: '4711' },
        hold: false,
        createdBy: 'anonymous',
        createdAt: expect.stringMatching(/^\d{4}-\d\d-\d\dT.*Z$/),
        deletedAt: null,
        purgedAt: null,
        externalId: null,
        originalCreatedAt: null,
        originalCreatedBy: null,
      },
    ])
    expect((await api.download(attachmentId)).equals(file)).toBe(true)
    expect(await api.upload(id)).toMatchObject({
      state: 'verified',
      offset: 20_000_000,
      attachmentId,
      expiresAt: null,
    })
  })

  test('a wrong digest never reaches onSuccess, never looks complete, and leaves no bytes', async () => {
    const file = pdf(300_000)
    let url = ''
    const uploading = tusUpload(api, 'invoice/wrong', file, {
      chunkSize: 100_000,
      metadata: { sha256: sha256('another file') },
      onAfterResponse(_, response) {
        url ||= response.getHeader('location')
      },
    })
    await expect(uploading).rejects.toThrow(/460.*digest_mismatch/s)

    const head = await tus(api).head(url)
    expect([head.status, head.headers['upload-offset']]).toEqual([410, undefined])
    expect((await tus(api).patch(url, file.length, '')).status).toBe(410)
    expect(await api.upload(idOf(url))).toMatchObject({
      state: 'rejected',
      error: { code: 'digest_mismatch', detail: expect.stringContaining(sha256(file)) },
    })
    expect(await api.list('invoice/wrong')).toEqual([])
    expect(await storedFor(affix, idOf(url))).toEqual([])
  })

  test('a zero-byte file is attached', async () => {
    const { attachmentId } = await tusUpload(api, 'invoice/empty', Buffer.alloc(0), {
      metadata: { filename: 'none.txt' },
    })
    expect(await api.list('invoice/empty')).toMatchObject([{ id: attachmentId, size: 0, sha256: sha256('') }])
    expect(await api.download(attachmentId)).toHaveLength(0)
  })

  test('one file sent to two invoices is attached to each', async () => {
    const file = pdf(50_000, 'twice')
    const first = await tusUpload(api, 'invoice/a', file)
    const second = await tusUpload(api, 'invoice/b', file)
    expect(await api.list('invoice/a')).toMatchObject([{ id: first.attachmentId }])
    expect(await api.list('invoice/b')).toMatchObject([{ id: second.attachmentId }])
    expect(await api.download(second.attachmentId)).toEqual(file)
  })

  test('a client that remembers its finished upload attaches the file anew once the attachment is deleted', async () => {
    const file = pdf(5000, 'deleted')
    const first = await tusUpload(api, 'invoice/again', file)
    const resume = () => tusUpload(api, 'invoice/again', file, { uploadUrl: first.url })
    expect(await resume()).toEqual(first)
    await api.call('DELETE', `/v1/attachments/${first.attachmentId}`)
    const second = await resume()
    expect(await api.list('invoice/again')).toMatchObject([{ id: second.attachmentId, uploadId: second.id }])
  })

  test('the same file sent many times at once gives one attachment, one event and one stored copy', async () => {
    const file = bytes(70_000, 'once')
    const before = await stored(affix)
    const sending = Array.from({ length: 12 }, () =>
      tusUpload(api, 'invoice/once', file, { metadata: { filename: 'a.bin' } }),
    )
    const results = await Promise.all(sending)
    const [attachment, ...others] = await api.list('invoice/once')
    expect(others).toEqual([])
    expect(new Set(results.map((result) => result.attachmentId))).toEqual(new Set([attachment.id]))
    expect(await api.events('entityId=once&type=attachment.created')).toHaveLength(1)
    expect(await stored(affix)).toHaveLength(before.length + 1)
    expect(await api.download(attachment.id)).toEqual(file)
  })

  test.each([
    [
      'the client, which asks with HEAD',
      '1h',
      (server, url, file) => tusUpload(client(server), null, file, { uploadUrl: url }),
    ],
    [
      'the sweep, with no client',
      '200ms',
      (server, url) => eventually(async () => (await client(server).upload(idOf(url))).attachmentId),
    ],
  ])(
    'after kill -9 between the last byte and the commit, %s gives exactly one attachment',
    async (_, sweepInterval, recover) => {
      const server = await startAffix({ store, flags: ['--sweep-interval', '1h'] })
      const file = pdf(6 * MiB, 'crash')
      const url = await tus(client(server)).create('invoice/7', file.length)
      // While this lock is held, no attachment can be inserted: the server stops just short of its commit.
      const blocker = new pg.Client(server.databaseUrl)
      await blocker.connect()
      await blocker.query('begin; lock table affix.attachments in share mode')
      const lastPatch = tus(client(server))
        .patch(url, 0, file)
        .catch((error) => error)
      await eventually(
        async () =>
          (
            await server.sql(
              "select from pg_locks where relation = 'affix.attachments'::regclass and not granted",
            )
          ).length,
      )
      await server.kill()
      await blocker.end()
      expect(await lastPatch).toBeInstanceOf(Error)
      expect(await server.sql('select state from affix.uploads')).toEqual([{ state: 'received' }])

      await server.restart(['--sweep-interval', sweepInterval])
      await recover(server, url, file)
      const [attachment, ...others] = await client(server).list('invoice/7')
      expect(others).toEqual([])
      expect((await tus(client(server)).head(url)).headers['attachment-id']).toBe(attachment.id)
      expect(await client(server).events('type=attachment.created')).toHaveLength(1)
      expect((await client(server).download(attachment.id)).equals(file)).toBe(true)
      await server.stop()
    },
  )
})
