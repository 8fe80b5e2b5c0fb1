import { once } from 'node:events'
import { serve } from '@hono/node-server'
import { Hono } from 'hono'
import { afterAll, describe, expect, test } from 'vitest'
import { createAffix } from '../../src/index.js'
import { pdf } from '../support/files.js'
import { client, outcome } from '../support/http.js'
import { createDatabase } from '../support/postgres.js'
import { tempDir } from '../support/processes.js'
import { tusUpload } from '../support/tus.js'

const attached = []
const affix = await createAffix({
  databaseUrl: await createDatabase(),
  dataDir: tempDir('data'),
  logLevel: 'silent',
  maxSize: '1MB',
  apiKey: 'backend:secret',
  authorize(request, context) {
    const user = context.get('user') ?? request.headers.get('authorization')?.replace('Bearer ', '')
    if (user === 'broken') throw new Error('the directory is down')
    if (user === 'archivist') return { subject: user, admin: true }
    if (user === 'auditor') return { subject: user, actions: ['read'] }
    return (
      user?.startsWith('clerk') && { subject: user, can: async (_, entity) => entity.id.startsWith(user) }
    )
  },
  onAttachment(attachment) {
    attached.push(attachment)
    if (attachment.filename === 'throws') throw new Error('the ERP is down')
  },
})

const host = new Hono()
host.use('/routed/*', async (context, next) => {
  context.header('X-Host-App', 'yes')
  context.set('user', context.req.header('cookie')?.replace('user=', ''))
  await next()
})
host.route('/routed/files', affix.app)
host.route('/tenants/:tenant', affix.app)
host.mount('/mounted', affix.app.fetch)
host.route('/', affix.app)
host.get('/own', (context) => context.text('own'))
const server = serve({ fetch: host.fetch, hostname: '127.0.0.1', port: 0, overrideGlobalObjects: false })
await once(server, 'listening')
const origin = `http://127.0.0.1:${server.address().port}`
afterAll(async () => {
  server.close()
  await affix.close()
})

test.each(['/routed/files', '/tenants/acme', '/mounted', ''])(
  'under "%s" an upload is resumed and attached',
  async (prefix) => {
    const api = client({ url: origin + prefix }, 'clerk-1')
    const file = pdf(250_000, prefix)
    const { url, attachmentId } = await tusUpload(api, 'invoice/clerk-1', file, { chunkSize: 100_000 })
    expect(url).toMatch(new RegExp(`^${origin}${prefix}/files/[^/]+$`))
    expect(attached.at(-1)).toEqual((await api.list('invoice/clerk-1'))[0])
    const link = (await api.post(`/v1/attachments/${attachmentId}/download-url`)).body.url
    expect((await client({ url: '' }).get(link)).bytes.equals(file)).toBe(true)
    expect((await api.get('/openapi.json')).body.servers).toEqual([{ url: origin + prefix }])
  },
)

test("the host's routes are untouched, and its middleware reaches Affix", async () => {
  const api = client({ url: origin })
  const own = await api.get('/own', { headers: { Origin: 'https://other.example.com' } })
  expect([String(own.bytes), own.headers['x-request-id']]).toEqual(['own', undefined])
  const headers = { Cookie: 'user=auditor' }
  expect(await api.get('/routed/files/v1/events', { headers })).toMatchObject({
    status: 200,
    headers: { 'x-host-app': 'yes' },
  })
})

describe('authorize', () => {
  const as = (user) => client({ url: origin }, user)

  test('decides who may do what, and a key still may do everything', async () => {
    const { id } = await as('secret').attach('invoice/clerk-2', 'x')
    const path = `/v1/attachments/${id}`
    const statuses = [undefined, 'stranger', 'clerk-1', 'clerk-2', 'auditor'].map(
      async (user) => (await as(user).get(path)).status,
    )
    expect(await Promise.all(statuses)).toEqual([401, 401, 404, 200, 200])
    expect((await as('auditor').call('DELETE', path)).status).toBe(403)
    expect((await as('clerk-2').call('PUT', `${path}/hold`)).status).toBe(403)
    await expect(tusUpload(as('clerk-1'), 'invoice/clerk-2', pdf(99))).rejects.toThrow(/403/)
  })

  test('lets only an admin set an original date', async () => {
    const dated = { originalCreatedAt: '2019-03-04T00:00:00.000Z' }
    await expect(as('clerk-1').attach('invoice/clerk-1', 'dated', dated)).rejects.toThrow('Only an API key')
    expect(await as('archivist').attach('archive/1', 'dated', dated)).toMatchObject(dated)
  })

  test('with `can` allows no list across entities', async () => {
    for (const path of ['attachments', 'uploads', 'events', 'attachments?entityType=invoice']) {
      expect(outcome(await as('clerk-1').get(`/v1/${path}`))).toEqual([403, 'forbidden'])
    }
  })

  test('that throws refuses the request and shows nothing of the exception', async () => {
    const answer = await as('broken').get('/v1/events')
    expect([answer.status, String(answer.bytes).includes('directory')]).toEqual([500, false])
  })

  test("by cookie cannot be used by another site's form", async () => {
    const headers = { Cookie: 'user=clerk-1', Origin: 'https://other.example.com' }
    const path = '/routed/files/v1/entities/invoice/clerk-1/attachments?filename=a'
    expect(outcome(await as().call('POST', path, { headers, body: 'x' }))).toEqual([
      403,
      'origin_not_allowed',
    ])
    expect(
      (await as().call('POST', path, { headers: { ...headers, Origin: origin }, body: 'x' })).status,
    ).toBe(201)
  })
})

test('onAttachment is called once for a new attachment, and its failure fails no upload', async () => {
  const api = client({ url: origin }, 'secret')
  const before = attached.length
  const first = await api.attach('a/1', 'x', { filename: 'throws' })
  expect(await api.attach('a/1', 'x', { filename: 'throws' })).toEqual(first)
  expect(attached.slice(before)).toEqual([first])
})

test('the app also works with no Node server around it', async () => {
  const headers = { Authorization: 'Bearer secret' }
  const posted = await affix.app.request('/v1/entities/a/2/attachments?filename=a', {
    method: 'POST',
    headers,
    body: 'direct',
  })
  const { id } = await posted.json()
  expect(await (await affix.app.request(`/v1/attachments/${id}/content`, { headers })).text()).toBe('direct')
  expect(await affix.sweep()).toMatchObject({ failed: 0 })
})
