import { describe, expect, test } from 'vitest'
import { createAffix } from '../../src/index.js'
import { startAffix } from '../support/affix.js'
import { bytes, pdf } from '../support/files.js'
import { startGateway } from '../support/gateway.js'
import { client, outcome, succeeded } from '../support/http.js'
import { runNginx } from '../support/nginx.js'
import { has } from '../support/parts.js'
import { createDatabase } from '../support/postgres.js'
import { tempDir } from '../support/processes.js'
import { BYTES, TUS, tus, tusUpload } from '../support/tus.js'

const affix = await startAffix({ flags: ['--api-key', 'secret'] })
const api = client(affix, 'secret')
const FILE = pdf(5000)
let serial = 0

const attachment = async () => `/v1/attachments/${(await api.attach(`invoice/${++serial}`, FILE)).id}`
const isDeleted = async (path) => (await api.get(path)).body.deletedAt !== null
const as = (method, headers = {}) => ({ headers: { 'X-HTTP-Method-Override': method, ...headers } })
const tokenFor = async (entities, actions) =>
  client(affix, succeeded(await api.post('/v1/tokens', { subject: 'user', entities, actions })).body.token)

describe('a method that is named in a header', () => {
  test.each(['X-HTTP-Method-Override', 'X-HTTP-Method', 'X-Method-Override'])(
    '%s puts a file in a field',
    async (name) => {
      const path = `/v1/entities/account/${name}/fields/contract?x-ms-file-name=a.pdf`
      const { status, headers } = await api.call('POST', path, { headers: { [name]: 'PATCH' }, body: FILE })
      expect(status).toBe(204)
      expect(await api.download(headers['attachment-id'])).toEqual(FILE)
    },
  )

  test('is what every documented route is served by', async () => {
    const { paths } = (await api.get('/openapi.json')).body
    for (const [template, methods] of Object.entries(paths)) {
      const path = template.replace(/\{\w+\}/g, '0')
      for (const method of Object.keys(methods)) {
        const [real, overridden] = [await api.call(method, path), await api.call('POST', path, as(method))]
        expect([method, path, overridden.status]).toEqual([method, path, real.status])
      }
    }
  })

  test('lets a client that can only POST send chunks, download and delete', async () => {
    const { id } = (await api.post('/v1/uploads', { filename: 'a.pdf', entityType: 'a', entityId: 1 })).body
    succeeded(await api.call('POST', `/v1/uploads/${id}/chunks/0`, { ...as('put'), body: FILE }))
    const path = `/v1/attachments/${(await api.post(`/v1/uploads/${id}/complete`)).body.attachmentId}`
    expect((await api.call('POST', `${path}/content`, as('GET'))).bytes).toEqual(FILE)
    succeeded(await api.call('POST', path, as('DELETE', { 'X-HTTP-Method': 'delete' })))
    expect(await isDeleted(path)).toBe(true)
  })

  test.each(['POST', 'GET'])('HEAD sent as %s promises no body, and is not cached', async (method) => {
    const { status, headers, bytes } = await api.call(method, `${await attachment()}/content`, as('HEAD'))
    expect([status, bytes.length, headers['cache-control']]).toEqual([200, 0, 'no-store'])
    expect(headers['content-type']).toBe('application/pdf')
  })

  test.each(['GET', 'HEAD', 'OPTIONS'])('never makes a change of a %s', async (method) => {
    const path = await attachment()
    expect((await api.call(method, path, as('DELETE'))).status).toBe(400)
    expect(await isDeleted(path)).toBe(false)
  })

  test.each(['GET', 'HEAD', 'OPTIONS'])(
    'replaces even a %s in tus, as its specification demands',
    async (method) => {
      const url = await tus(api).create('a/1', 6)
      const patch = as('PATCH', { ...TUS, ...BYTES, 'Upload-Offset': 0, 'Content-Length': 3 })
      expect((await api.call(method, url, { ...patch, body: 'abc' })).status).toBe(204)
      expect((await api.call(method, url, as('DELETE'))).status).toBe(412)
      expect(await tus(api).offset(url)).toBe(3)
      const { status, headers } = await api.call(method, url, as('DELETE', TUS))
      expect([status, headers['cache-control']]).toEqual([204, 'no-store'])
      expect((await tus(api).head(url)).status).toBe(410)
    },
  )

  test('is refused if two are named, and ignored if it is empty', async () => {
    const path = await attachment()
    const twice = await api.call('POST', path, as('DELETE', { 'X-HTTP-Method': 'GET' }))
    expect(outcome(twice)).toEqual([400, 'invalid_header'])
    expect(outcome(await api.call('POST', path, as('GET, DELETE')))).toEqual([405, 'method_not_allowed'])
    expect((await api.get(path, as(''))).body.deletedAt).toBeNull()
  })

  test('needs the rights of that method, and an origin that is allowed', async () => {
    const path = await attachment()
    const [reader, uploader] = [await tokenFor(['*'], ['read', 'upload']), await tokenFor(['*'], ['upload'])]
    expect(outcome(await reader.call('POST', path, as('DELETE')))).toEqual([403, 'forbidden'])
    expect(
      (await uploader.call('POST', `/v1/entities/invoice/${serial}/attachments`, as('GET'))).status,
    ).toBe(403)
    expect((await client(affix).call('POST', path, as('DELETE'))).status).toBe(401)
    const fromPage = await client(affix).call('POST', path, as('DELETE', { Origin: 'https://example.com' }))
    expect(outcome(fromPage)).toEqual([403, 'origin_not_allowed'])
    expect(await isDeleted(path)).toBe(false)
  })
})

test("an app's authorize sees the method that will be acted on", async () => {
  const seen = []
  const mounted = await createAffix({
    databaseUrl: await createDatabase(),
    dataDir: tempDir('data'),
    logLevel: 'silent',
    authorize: (request, context) =>
      seen.push([request.method, context.req.method]) && request.method !== 'DELETE',
  })
  const post = (path, init) => mounted.app.request(`http://localhost${path}`, { method: 'POST', ...init })
  const put = await post('/v1/entities/a/1/attachments?filename=a.pdf', { ...as('PUT'), body: FILE })
  const { id, size } = await put.json()
  const removal = await post(`/v1/attachments/${id}`, as('DELETE'))
  await mounted.close()
  expect([size, removal.status]).toEqual([FILE.length, 401])
  expect(seen).toEqual([
    ['PUT', 'PUT'],
    ['DELETE', 'DELETE'],
  ])
})

describe.skipIf(!has('nginx'))("behind nginx's cache, which turns HEAD into GET", async () => {
  if (!has('nginx')) return
  const behind = await startGateway(affix)
  const nginx = await runNginx(
    (port) => `
      proxy_cache_path cache keys_zone=all:1m;
      server {
        listen 127.0.0.1:${port};
        location / {
          proxy_pass ${behind.url};
          proxy_set_header Host $http_host;
          proxy_cache all;
          proxy_cache_valid any 1h;
        }
      }`,
  )
  const cached = client(nginx, 'secret')

  test('each offset is fresh, and tus-js-client goes on from it', async () => {
    const file = bytes(3000)
    const url = await tus(cached).create('invoice/cached', file.length)
    expect(await tus(cached).offset(url)).toBe(0)
    await tus(cached).patch(url, 0, file.subarray(0, 1000))
    expect(await tus(cached).offset(url)).toBe(1000)
    const { attachmentId } = await tusUpload(cached, 'invoice/cached', file, { uploadUrl: url })
    expect(await api.download(attachmentId)).toEqual(file)
    expect(behind.seen.map(({ method }) => method).join()).toBe('POST,GET,PATCH,GET,GET,PATCH')
    expect(behind.chunkSizes()).toEqual([1000, 2000])
  })

  test('the offset is for its owner only, and a refusal is not kept', async () => {
    const url = await tus(cached).create('invoice/cached', 5)
    const stranger = { ...(await tokenFor(['case/1'], ['upload'])).headers, ...TUS }
    expect((await client(nginx).call('HEAD', url, { headers: stranger })).status).toBe(404)
    expect(await tus(cached).offset(url)).toBe(0)
    expect((await tus(client(nginx)).head(url)).status).toBe(401)
  })
})
