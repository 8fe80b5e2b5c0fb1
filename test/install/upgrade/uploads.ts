import { expect } from 'vitest'
import { digest, MiB, sha256, storedFor } from '../../support/files.js'
import { outcome, succeeded } from '../../support/http.js'
import { idOf, metadata, tus } from '../../support/tus.js'
import { expectFiles, fileFor, type Kind, ok, type Site, startChunked, sweepLater, target } from './record.js'

/** On S3, an upload that stops here has a whole part and a rest that is too short for one. */
const [CUT, SIZE] = [9 * MiB + 1, 11 * MiB]

const unfinishedTus =
  (isDeferred: boolean): Kind =>
  async (site, entity) => {
    const [files, file] = [tus(site.api), fileFor(entity, SIZE)]
    const given = metadata({ filename: 'Größe.pdf', md5: digest('md5', file) })
    const url = await files.create(entity, isDeferred ? null : SIZE, given)
    await ok(files.patch(url, 0, file.subarray(0, CUT)))
    return async () => {
      const { headers } = await files.head(url)
      expect(headers).toMatchObject({
        'upload-offset': `${CUT}`,
        'upload-metadata': given['Upload-Metadata'],
      })
      await ok(files.patch(url, CUT, file.subarray(CUT), isDeferred ? { 'Upload-Length': SIZE } : {}))
      expect(await expectFiles(site, entity, file)).toMatchObject([{ filename: 'Größe.pdf' }])
    }
  }

const unfinishedRanges =
  (method: string, route: string): Kind =>
  async (site, entity) => {
    const file = fileFor(entity)
    const headers = { 'x-ms-transfer-mode': 'chunked', 'x-ms-content-length': file.length }
    const started = succeeded(await site.api.call(method, `/v1/entities/${entity}/${route}`, { headers }))
    const send = (start: number, end: number) =>
      site.api.call('PATCH', started.headers.location, {
        headers: { 'Content-Range': `bytes ${start}-${end - 1}/${file.length}` },
        body: file.subarray(start, end),
      })
    await ok(send(0, 1000))
    return async () => {
      await ok(send(1000, file.length))
      await expectFiles(site, entity, file)
    }
  }

/** Two partials and their final. The second partial has `sent` of its 2,000 bytes. */
async function concatenate({ api }: Site, entity: string, sent: number) {
  const [files, file] = [tus(api), fileFor(entity)]
  const partial = { 'Upload-Concat': 'partial' }
  const urls = [await files.create(null, 1000, partial), await files.create(null, 2000, partial)]
  await ok(files.patch(urls[0], 0, file.subarray(0, 1000)))
  await ok(files.patch(urls[1], 0, file.subarray(1000, 1000 + sent)))
  const postFinal = async () =>
    succeeded(await files.post(entity, { 'Upload-Concat': `final;${urls.join(' ')}` })).headers.location
  return { files, file, last: urls[1], postFinal, final: await postFinal() }
}

async function startBatch(site: Site, entity: string) {
  const { id } = await ok(site.api.post('/v1/batches', { ...target(entity), fields: ['jar', 'manifest'] }))
  const [jar, manifest] = [fileFor(entity), fileFor(entity, 2000)]
  const first = await startChunked(site, { batch: id, field: 'jar' }, jar)
  await ok(site.api.post(`${first}/complete`))
  const second = await startChunked(site, { batch: id, field: 'manifest' }, manifest.subarray(0, 500))
  async function complete() {
    await ok(site.api.call('PUT', `${second}/chunks/1`, { body: manifest.subarray(500) }))
    await ok(site.api.post(`${second}/complete`))
    return ok(site.api.post(`/v1/batches/${id}/complete`))
  }
  return { path: `/v1/batches/${id}`, first, complete, files: [manifest, jar] }
}

export const UPLOADS: Record<string, Kind> = {
  'an unfinished tus upload': unfinishedTus(false),
  'an unfinished tus upload of deferred length': unfinishedTus(true),
  'an unfinished Logic Apps upload': unfinishedRanges('POST', 'attachments?filename=a.pdf'),
  'an unfinished Dataverse upload': unfinishedRanges('PATCH', 'fields/contract?x-ms-file-name=a.pdf'),

  'an unfinished chunked upload, whose last chunk comes again': async (site, entity) => {
    const file = fileFor(entity)
    const path = await startChunked(site, {}, file.subarray(0, 1000))
    return async () => {
      await ok(site.api.call('PUT', `${path}/chunks/0`, { body: file.subarray(0, 1000) }))
      await ok(site.api.call('PUT', `${path}/chunks/1`, { body: file.subarray(1000) }))
      await ok(site.api.post(`${path}/complete`, { ...target(entity), sha256: sha256(file) }))
      await expectFiles(site, entity, file)
    }
  },

  'an upload that has all its bytes and waits to be completed': async (site, entity) => {
    const path = await startChunked(site, { ...target(entity), size: 3000 }, fileFor(entity))
    return async () => {
      await ok(site.api.post(`${path}/complete`))
      await expectFiles(site, entity, fileFor(entity))
    }
  },

  'a verified upload that is not linked': async (site, entity) => {
    const { id } = await ok(site.api.post(`${await startChunked(site, {}, fileFor(entity))}/complete`))
    return async () => {
      await site.affix.sql("update affix.uploads set expires_at = now() - interval '1 year' where id = $1", [
        id,
      ])
      await sweepLater(site, entity)
      await ok(site.api.post(`/v1/entities/${entity}/attachments`, { uploadId: id }))
      await expectFiles(site, entity, fileFor(entity))
    }
  },

  'a concatenation, whose final is posted again': async (site, entity) => {
    const { file, final, postFinal } = await concatenate(site, entity, 2000)
    return async () => {
      expect(await postFinal()).toBe(final)
      await expectFiles(site, entity, file)
    }
  },

  'a concatenation that waits for a partial': async (site, entity) => {
    const { files, file, last, final } = await concatenate(site, entity, 500)
    return async () => {
      await ok(files.patch(last, 500, file.subarray(1500)))
      await expect.poll(async () => (await site.api.upload(idOf(final))).state).toBe('verified')
      await expectFiles(site, entity, file)
    }
  },

  'an open batch': async (site, entity) => {
    const { complete, files } = await startBatch(site, entity)
    return async () => {
      await complete()
      await expectFiles(site, entity, ...files)
    }
  },

  'a completed batch': async (site, entity) => {
    const { path, complete, files } = await startBatch(site, entity)
    const batch = await complete()
    return async () => {
      expect(await ok(site.api.post(`${path}/complete`))).toMatchObject(batch)
      await expectFiles(site, entity, ...files)
    }
  },

  'a batch and an upload that are then abandoned': async (site, entity) => {
    const { path, first } = await startBatch(site, entity)
    const alone = await startChunked(site, target(entity), fileFor(entity))
    return async () => {
      await sweepLater(site, entity)
      for (const ended of [path, first, alone]) {
        expect((await ok(site.api.get(ended))).state).toBe('expired')
        expect(await storedFor(site.affix, idOf(ended))).toEqual([])
      }
    }
  },

  'uploads that were rejected, terminated and expired': async (site, entity) => {
    const { api } = site
    const start = () => startChunked(site, target(entity), fileFor(entity))
    const paths = { rejected: await start(), terminated: await start(), expired: await start() }
    await api.post(`${paths.rejected}/complete`, { sha256: sha256('other bytes') })
    await ok(api.call('DELETE', paths.terminated))
    await sweepLater(site, entity)
    const answers = () => Promise.all(Object.values(paths).map((path) => api.post(`${path}/complete`)))
    const before = (await answers()).map(outcome)
    return async () => {
      for (const [state, path] of Object.entries(paths)) expect((await ok(api.get(path))).state).toBe(state)
      expect((await answers()).map(outcome)).toEqual(before)
    }
  },
}
