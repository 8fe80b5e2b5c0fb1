import { describe, expect, test } from 'vitest'
import { startAffix } from '../support/affix.js'
import { bytes, digest, MiB, pdf, pieces, sha256, storedFor } from '../support/files.js'
import { form } from '../support/forms.js'
import { client, outcome, succeeded } from '../support/http.js'
import { startNginx } from '../support/nginx.js'
import { has, stores } from '../support/parts.js'

/** Each piece with its Content-Range. */
const ranges = (file, size, unit = 'bytes ') =>
  pieces(file, size).map((body, n) => ({
    body,
    headers: { 'Content-Range': `${unit}${n * size}-${n * size + body.length - 1}/${file.length}` },
  }))

describe.skipIf(!has('nginx')).each(stores)(
  'through a gateway capped at 5,000,000 bytes, on %s',
  async (store) => {
    if (!has('nginx')) return
    const affix = await startAffix({ store, flags: ['--api-key', 'erp:secret'] })
    const gateway = await startNginx({ upstreams: [affix.url], maxBody: '5000000' })
    const api = client(gateway, 'secret')
    const start = async (json) => succeeded(await api.post('/v1/uploads', json)).body
    const putChunk = (id, n, body, headers = {}) =>
      api.call('PUT', `/v1/uploads/${id}/chunks/${n}`, { body, headers })
    const holds = async (attachment, file) => (await api.download(attachment.id)).equals(file)

    test('a vendor invoice: small in one request of any kind, large in numbered chunks with the entity named last', async () => {
      const small = pdf(300_000)
      const path = (id) => `/v1/entities/invoice/${id}/attachments`
      for (const answer of [
        await api.post(path(1), { filename: 'scan.pdf', contentBase64: small.toString('base64') }),
        await api.call('POST', path(2), { body: form(['file', small, 'scan.pdf']) }),
        await api.call('POST', `${path(3)}?filename=scan.pdf`, { body: small }),
      ]) {
        expect(answer).toMatchObject({
          status: 201,
          body: { filename: 'scan.pdf', sha256: sha256(small), createdBy: 'erp' },
        })
        expect(await holds(answer.body, small)).toBe(true)
      }

      const large = pdf(100_000_000)
      expect(
        (await api.call('POST', `${path(4)}?filename=x`, { body: large.subarray(0, 5_000_001) })).status,
      ).toBe(413)
      const { id, chunkSize } = await start({ filename: 'large.pdf', size: large.length })
      expect(chunkSize).toBe(4 * MiB)
      for (const [n, chunk] of pieces(large, chunkSize).entries()) {
        expect((await putChunk(id, n, chunk)).body).toMatchObject({ nextChunk: n + 1, attachmentId: null })
      }
      const ending = { entityType: 'invoice', entityId: 4, sha256: sha256(large) }
      const done = await api.post(`/v1/uploads/${id}/complete`, ending)
      expect(done).toMatchObject({ status: 200, body: { state: 'verified', entityId: '4' } })
      expect((await api.post(`/v1/uploads/${id}/complete`, ending)).body).toEqual(done.body)
      expect(await api.list('invoice/4')).toMatchObject([{ id: done.body.attachmentId }])
      expect(await holds({ id: done.body.attachmentId }, large)).toBe(true)
    }, 180_000)

    test.each([9 * MiB + 17, 8 * MiB])('a Dataverse file column of %d bytes', async (size) => {
      const file = pdf(size)
      const headers = { 'x-ms-transfer-mode': 'chunked', 'If-None-Match': 'null', 'OData-Version': '4.0' }
      const started = await api.call(
        'PATCH',
        `/v1/entities/account/${size}/fields/sample_file?x-ms-file-name=Pr%C3%BCfung.pdf`,
        { headers },
      )
      expect(started).toMatchObject({
        status: 200,
        headers: { location: expect.stringContaining(gateway.url) },
      })
      const chunks = ranges(file, Number(started.headers['x-ms-chunk-size']))
      const statuses = []
      for (const chunk of [...chunks, chunks.at(-1)])
        statuses.push((await api.call('PATCH', started.headers.location, chunk)).status)
      expect(statuses).toEqual([...Array(chunks.length - 1).fill(206), 204, 204])
      const attachments = await api.list(`account/${size}`)
      expect(attachments).toMatchObject([{ field: 'sample_file', version: 1, filename: 'Prüfung.pdf' }])
      expect(await holds(attachments[0], file)).toBe(true)
    })

    test.each(['POST', 'PUT'])('Logic Apps, starting with %s', async (method) => {
      const file = pdf(9_000_000, method)
      const headers = { 'x-ms-transfer-mode': 'chunked', 'x-ms-content-length': file.length }
      const started = await api.call(method, `/v1/entities/order/${method}/attachments?filename=order.pdf`, {
        headers,
      })
      expect(started).toMatchObject({
        status: 200,
        headers: { location: expect.stringContaining(gateway.url) },
      })
      const acknowledged = []
      for (const chunk of ranges(file, Number(started.headers['x-ms-chunk-size']), 'bytes=')) {
        const answer = await api.call('PATCH', started.headers.location, chunk)
        acknowledged.push(`${answer.status} ${answer.headers.range}`)
      }
      expect(acknowledged).toEqual(['200 bytes=0-4194303', '200 bytes=0-8388607', '200 bytes=0-8999999'])
      expect(await holds((await api.list(`order/${method}`))[0], file)).toBe(true)
    })

    test('an asset manual: checked chunks, no entity, two links, and an external link', async () => {
      const file = pdf(7 * MiB, 'manual')
      const { id } = await start({ filename: 'manual.pdf' })
      for (const [n, chunk] of pieces(file, 3 * MiB).entries()) {
        const headers = { 'Content-MD5': digest('md5', chunk, 'base64') }
        expect(outcome(await putChunk(id, n, bytes(chunk.length, 'noise'), headers))).toEqual([
          400,
          'chunk_digest_mismatch',
        ])
        expect((await putChunk(id, n, chunk, headers)).status).toBe(200)
      }
      expect((await api.post(`/v1/uploads/${id}/complete`)).body).toMatchObject({
        sha256: sha256(file),
        attachmentId: null,
      })

      const link = async (asset) =>
        succeeded(await api.post(`/v1/entities/asset/${asset}/attachments`, { uploadId: id })).body
      const [pump, valve] = [await link('pump'), await link('valve')]
      expect(await storedFor(affix, id)).toHaveLength(1)
      await api.call('DELETE', `/v1/attachments/${pump.id}`)
      await affix.run('sweep', '--purge-after', '0')
      expect((await api.get(`/v1/attachments/${pump.id}`)).status).toBe(404)
      expect(outcome(await api.call('DELETE', `/v1/uploads/${id}`))).toEqual([409, 'upload_in_use'])
      expect(await holds(valve, file)).toBe(true)

      const external = {
        url: 'https://docs.example.com/pump.pdf',
        sha256: sha256(file),
        metadata: { revision: 3 },
      }
      const linked = await api.post('/v1/entities/asset/pump/attachments', external)
      expect(linked).toMatchObject({ status: 201, body: { ...external, uploadId: null } })
      expect(await api.post('/v1/entities/asset/pump/attachments', external)).toMatchObject({
        status: 200,
        body: linked.body,
      })
      expect(outcome(await api.get(`/v1/attachments/${linked.body.id}/content`))).toEqual([
        409,
        'external_attachment',
      ])
    })

    test('a service case: ranges, a lost reply, a restart, and the MD5 at the end', async () => {
      const file = bytes(11_000_000, 'diagnostics')
      const { id } = await start({ filename: 'dump.bin', entityType: 'case', entityId: 'CS-7' })
      const put = (chunk) => api.call('PUT', `/v1/uploads/${id}/content`, chunk)
      const chunks = ranges(file, 3_000_000)
      await put(chunks[0])
      const lost = await put(chunks[1])
      expect(await put(chunks[1])).toMatchObject({
        status: 200,
        body: lost.body,
        headers: { range: 'bytes=0-5999999' },
      })

      await affix.kill()
      await affix.restart()
      const { offset, size } = await api.upload(id)
      expect([offset, size]).toEqual([6_000_000, file.length])
      for (const chunk of chunks.slice(offset / 3_000_000)) succeeded(await put(chunk))
      expect(await api.list('case/CS-7')).toEqual([])
      succeeded(await api.post(`/v1/uploads/${id}/complete`, { md5: digest('md5', file) }))
      expect(await holds((await api.list('case/CS-7'))[0], file)).toBe(true)
    })

    test('a deployment: a JAR and its manifest attach together, and an abandoned batch expires with its files', async () => {
      const files = { jar: bytes(6_500_000, 'jar'), manifest: Buffer.from('version: 7\n') }
      const open = async (entityId) =>
        succeeded(
          await api.post('/v1/batches', { entityType: 'deployment', entityId, fields: ['jar', 'manifest'] }),
        ).body
      async function join(batch, field) {
        const { id } = await start({ filename: field, batch: batch.id, field })
        let rest = files[field]
        for (let n = 0; rest.length > 0; n++) {
          const size = [1, 4_000_000, 700_000][n % 3]
          succeeded(await putChunk(id, n, form(['chunk', rest.subarray(0, size), 'blob'])))
          rest = rest.subarray(size)
        }
        return succeeded(await api.post(`/v1/uploads/${id}/complete`)).body
      }

      const batch = await open('7')
      await join(batch, 'jar')
      const early = await api.post(`/v1/batches/${batch.id}/complete`)
      expect(early.body).toMatchObject({
        status: 409,
        missing: ['manifest'],
        detail: expect.stringContaining('"manifest"'),
      })
      await join(batch, 'manifest')
      expect(await api.list('deployment/7')).toEqual([])
      const [done, again] = await Promise.all([1, 2].map(() => api.post(`/v1/batches/${batch.id}/complete`)))
      expect(done).toMatchObject({ status: 200, body: { ...again.body, state: 'completed' } })
      for (const attachment of done.body.attachments)
        expect(await holds(attachment, files[attachment.field])).toBe(true)
      const written = await affix.sql(
        "select xmin::text, type from affix.events where batch_id = $1 and type <> 'upload.verified' order by id",
        [batch.id],
      )
      expect(written.map(({ type }) => type)).toEqual([
        'attachment.created',
        'attachment.created',
        'batch.completed',
      ])
      expect(new Set(written.map(({ xmin }) => xmin)).size).toBe(1)

      const abandoned = await open('8')
      const orphan = await join(abandoned, 'manifest')
      for (const table of ['batches', 'uploads'])
        await affix.sql(`update affix.${table} set expires_at = now() - interval '1s'`)
      await affix.run('sweep')
      expect(outcome(await api.post(`/v1/batches/${abandoned.id}/complete`))).toEqual([410, 'batch_expired'])
      expect(await storedFor(affix, orphan.id)).toEqual([])
      expect(await holds(done.body.attachments[1], files.manifest)).toBe(true)
    })
  },
)
