import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { beforeAll, expect, test } from 'vitest'
import { createAffix } from '../../src/index.js'
import { type Affix, repository, startAffix } from '../support/affix.js'
import { bytes, digest, sha256 } from '../support/files.js'
import { type Client, client, eventually, openRequest, outcome } from '../support/http.js'
import { scrape } from '../support/metrics.js'
import { has, pathOf } from '../support/parts.js'
import { createDatabase, startPostgres } from '../support/postgres.js'
import { mustRun, onCleanup, tempDir } from '../support/processes.js'
import { idOf, metadata, tus, tusUpload } from '../support/tus.js'

let postgres: Awaited<ReturnType<typeof startPostgres>>
let affix: Affix
let api: Client
let atStart: Record<string, number>

beforeAll(async () => {
  postgres = await startPostgres()
  affix = await startAffix({
    databaseUrl: postgres.url,
    flags: ['--api-key', 'secret', '--sweep-interval', '200ms'],
  })
  api = client(affix, 'secret')
  atStart = await scrape(api)
})

/** By how much each of Affix's series moved, leaving out those that did not, and all that is a time. */
async function changesBy(work: () => Promise<unknown>) {
  const before = await scrape(api)
  await work()
  const changes = Object.entries(await scrape(api)).map(([series, value]) => [series, value - before[series]])
  return Object.fromEntries(
    changes.filter(([series, change]) => change !== 0 && !/^process_|_bucket|_sum/.test(series)),
  )
}

const uploads = (outcome: string, size = '0-1MB') =>
  `affix_uploads_total{outcome="${outcome}",size_class="${size}"}`

test('only a key reads the metrics', async () => {
  const grant = { subject: 'ann', entities: ['invoice/*'], actions: ['read'], expiresIn: 600 }
  const { token } = (await api.post('/v1/tokens', grant)).body
  expect(outcome(await client(affix).get('/metrics'))).toEqual([401, 'unauthorized'])
  expect(outcome(await client(affix, token).get('/metrics'))).toEqual([403, 'forbidden'])
  expect((await api.get('/metrics')).headers['content-type']).toContain('text/plain; version=0.0.4')
})

test('a file in parallel partials counts as one upload, and its bytes count once each way', async () => {
  const changes = await changesBy(async () => {
    const { attachmentId } = await tusUpload(api, 'invoice/1', bytes(2_000_000), { parallelUploads: 2 })
    await api.download(attachmentId)
  })
  expect(changes).toEqual({
    [uploads('verified', '1-10MB')]: 1,
    'affix_upload_seconds_per_megabyte_count{size_class="1-10MB"}': 1,
    affix_finish_seconds_count: 1,
    affix_received_bytes_total: 2_000_000,
    affix_sent_bytes_total: 2_000_000,
  })
})

test('the pace is the time over the size, and a tiny file counts as a megabyte', async () => {
  for (const [size, sizeClass, expected] of [
    [10, '0-1MB', 3600],
    [10_000_000, '10-100MB', 360],
  ] as const) {
    const url = await tus(api).create('invoice/2', size)
    await affix.sql("update affix.uploads set created_at = now() - interval '1h' where id = $1", [idOf(url)])
    await tus(api).patch(url, 0, bytes(size))
    const pace = (await scrape(api))[`affix_upload_seconds_per_megabyte_sum{size_class="${sizeClass}"}`]
    expect(pace / expected).toBeCloseTo(1, 1)
  }
})

test('rejected, failed, expired, cancelled and open uploads are told apart', async () => {
  const changes = await changesBy(async () => {
    await tus(api).patch(
      await tus(api).create('invoice/3', 4, metadata({ sha256: sha256('other') })),
      0,
      'text',
    )
    await tus(api).call('DELETE', await tus(api).create('invoice/3', 2_000_000_000))
    await tus(api).create('invoice/3', 4)
    const idle = idOf(await tus(api).create('invoice/3', 100_000_000))
    await affix.sql('update affix.uploads set expires_at = now() where id = $1', [idle])
    const url = `${affix.url}/v1/entities/invoice/cut/attachments?filename=a.bin`
    const { request } = openRequest('POST', url, { ...api.headers, 'Content-Length': 40_000 })
    // The upload is made once enough has come to tell a file from a wrapper of one.
    request.write(Buffer.alloc(20_000))
    await eventually(async () => (await api.get('/v1/uploads?entityType=invoice&entityId=cut')).body.items[0])
    request.destroy()
    await eventually(async () => {
      const now = await scrape(api)
      return now[uploads('failed')] && now[uploads('expired', '100MB-1GB')]
    })
  })
  expect(changes).toEqual({
    [uploads('rejected')]: 1,
    [uploads('terminated', '1GB+')]: 1,
    [uploads('expired', '100MB-1GB')]: 1,
    [uploads('failed')]: 1,
    'affix_open_uploads{state="receiving"}': 1,
    affix_chunk_retries_total: 1,
    affix_received_bytes_total: 4,
  })
})

test('repeated and corrupted chunks are retries, and misplaced ones are conflicts', async () => {
  const { id } = (await api.post('/v1/uploads', { filename: 'a.bin' })).body
  const put = (n: number, headers = {}) =>
    api.call('PUT', `/v1/uploads/${id}/chunks/${n}`, { body: 'text', headers })
  const url = await tus(api).create('invoice/4', 10)
  const changes = await changesBy(async () => {
    for (const n of [0, 0, 5]) await put(n)
    await put(1, { 'Content-MD5': digest('md5', 'other', 'base64') })
    await tus(api).patch(url, 3, 'text')
  })
  expect(changes).toEqual({
    affix_chunk_retries_total: 2,
    affix_chunk_conflicts_total: 2,
    affix_received_bytes_total: 4,
  })
})

test('every series was there from the start, and the docs name each metric', async () => {
  expect(Object.keys(await scrape(api))).toEqual(Object.keys(atStart))
  const docs = readFileSync(join(repository, 'docs/reference/operations.md'), 'utf8')
  for (const [, name] of String((await api.get('/metrics')).bytes).matchAll(/^# TYPE (\w+)/gm))
    expect(docs).toContain(`\`${name}\``)
})

test('the alert rules select only series that exist', () => {
  const rules = readFileSync(join(repository, 'deploy/alerts.yml'), 'utf8')
  const selectors = [...rules.matchAll(/(affix_\w+)(?:\{(\w+)=~?"([^"]+)"\})?/g)]
  expect(selectors.length).toBeGreaterThan(10)
  for (const [selector, name, label, values] of selectors) {
    const series = Object.keys(atStart).filter((series) => series.split('{')[0] === name)
    expect(series, selector).not.toEqual([])
    for (const value of values?.split('|') ?? [])
      expect(series.join(), selector).toContain(`${label}="${value}"`)
  }
})

test.skipIf(!has('promtool'))('promtool finds no fault in the metrics', async () => {
  const input = (await api.get('/metrics')).bytes
  await expect(mustRun([pathOf('promtool'), 'check', 'metrics'], { input })).resolves.toBe('')
})

test('while Postgres is away the counters are still served, and what it alone knows is left out', async () => {
  await postgres.stop()
  const away = await scrape(api)
  expect(away).toMatchObject({ affix_database_up: 0, [uploads('rejected')]: 1 })
  expect(Object.keys(away).filter((series) => /open_uploads|backlog|oldest/.test(series))).toEqual([])
  await postgres.start()
  await eventually(async () => (await scrape(api)).affix_database_up === 1)
})

test('two apps in one process count apart', async () => {
  const open = async () =>
    createAffix({ dataDir: tempDir(), databaseUrl: await createDatabase(), logLevel: 'silent' })
  const [busy, idle] = [await open(), await open()]
  onCleanup(() => Promise.all([busy.close(), idle.close()]))
  await busy.app.request('/v1/entities/invoice/1/attachments?filename=a.txt', {
    method: 'POST',
    body: 'text',
  })
  expect(await (await busy.app.request('/metrics')).text()).toContain('affix_received_bytes_total 4\n')
  expect(await (await idle.app.request('/metrics')).text()).toContain('affix_received_bytes_total 0\n')
})
