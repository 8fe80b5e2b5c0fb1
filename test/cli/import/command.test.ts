import { cpSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { parse } from 'csv-parse/sync'
import { beforeAll, expect, test } from 'vitest'
import { type Affix, affixMain, repository, startAffix } from '../../support/affix.js'
import { user } from '../../support/command.js'
import { digest, MiB, pdf, sha256 } from '../../support/files.js'
import { on, startGateway } from '../../support/gateway.js'
import { type Client, client } from '../../support/http.js'
import { startNginx } from '../../support/nginx.js'
import { has } from '../../support/parts.js'
import { mustRun } from '../../support/processes.js'

const KEY = 'a-key-for-the-import-tests-0123456789'
const IMPORT = 'import m.csv --results r.csv'
let affix: Affix
let api: Client

beforeAll(async () => {
  affix = await startAffix({ flags: ['--api-key', KEY, '--chunk-size', '8MiB', '--max-size', '12MiB'] })
  api = client(affix, KEY)
})

const resultsOf = (who, name = 'r.csv') => parse(who.read(name), { columns: true, bom: true })
const outcomes = (who) => resultsOf(who).map(({ status, error }) => error || status)
const eventCount = async () => (await affix.sql('select count(*)::int from affix.events'))[0].count
const posts = (gateway) => gateway.of('POST').filter(({ url }) => url.endsWith('/attachments'))

async function versionsOf(entity: string, field: string) {
  const [current] = await api.list(entity, `?field=${field}`)
  const { items } = (await api.get(`/v1/attachments/${current.id}/versions`)).body
  return items.toSorted((a, b) => a.version - b.version).map(({ filename }) => filename)
}

/** A manifest of `count` small files for one entity. */
function many(entityId: string, count: number) {
  const names = Array.from({ length: count }, (_, index) => `${index}.txt`)
  const manifest = `path,entityType,entityId\n${names.map((name) => `${name},many,${entityId}\n`).join('')}`
  return { 'm.csv': manifest, ...Object.fromEntries(names.map((name) => [name, `File ${name}`])) }
}

test("the guide's example imports files with their dates, authors, metadata and versions", async () => {
  const guide = readFileSync(join(repository, 'docs/guides/import.md'), 'utf8')
  const [manifest, commands] = [...guide.matchAll(/^```\w+\n(.*?)^```/gms)].map(([, code]) => code)
  const names = ['invoices/0042.pdf', 'contracts/signed.pdf', 'contracts/draft.pdf']
  const files = Object.fromEntries(names.map((name) => [`archive/${name}`, pdf(2000, name)]))
  const gateway = await startGateway(affix)
  const me = user(gateway, KEY, { ...files, 'files.csv': manifest })
  const script = `affix() { "$0" ${JSON.stringify(affixMain)} "$@"; }\n${commands}`
  await mustRun(['sh', '-ec', script, process.execPath], { cwd: me.cwd, env: me.env })

  const [invoice] = await api.list('invoice/0042')
  expect(invoice).toMatchObject({
    filename: '0042.pdf',
    originalCreatedAt: '2019-03-04T00:00:00.000Z',
    originalCreatedBy: 'clerk-7',
  })
  expect(invoice.metadata).toEqual({ Department: 'Sales' })
  expect(await api.download(invoice.id)).toEqual(pdf(2000, names[0]))
  expect(await versionsOf('customer/7', 'contract')).toEqual(['draft.pdf', 'signed.pdf'])
  expect(resultsOf(me, 'results.csv').map(({ line, status, version }) => [line, status, version])).toEqual([
    ['2', 'imported', ''],
    ['3', 'imported', '2'],
    ['4', 'imported', '1'],
  ])
  expect(resultsOf(me, 'results.csv')[0].attachmentId).toBe(invoice.id)
  // Apart from questions, one request for each file in all three runs together.
  expect(gateway.seen.filter(({ url }) => !/\/(info|lookup)$|attachments\?/.test(url))).toHaveLength(3)
})

test('a second run from another machine sends and changes nothing, and notices changed files', async () => {
  const gateway = await startGateway(affix)
  const rows = ['a.txt,,f', 'b.txt,,f', 'gone.txt,,', 'empty.txt,,', `,${gateway.url}/link,`]
  const manifest = `entityType,entityId,path,url,field\n${rows.map((row) => `again,a/b c,${row}\n`).join('')}`
  const me = user(gateway, KEY, {
    'm.csv': manifest,
    'a.txt': 'one',
    'b.txt': 'two',
    'gone.txt': 'three',
    'empty.txt': '',
  })
  expect((await me.run(IMPORT)).stderr).toMatch(/^5 rows: 5 imported \(11 B\)\./)
  const ids = resultsOf(me).map(({ attachmentId }) => attachmentId)
  await api.call('DELETE', `/v1/attachments/${ids[2]}`)
  const events = await eventCount()

  const other = user(gateway, KEY, { 'm.csv': manifest.replaceAll(',', ';') })
  cpSync(me.cwd, other.path('elsewhere'), { recursive: true })
  const again = `${IMPORT} --base-dir elsewhere`
  expect(JSON.parse((await other.run(`${again} --json`)).stdout)).toMatchObject({
    present: 4,
    deleted: 1,
    failed: 0,
    bytes: 0,
  })
  expect(resultsOf(other).map(({ attachmentId }) => attachmentId)).toEqual(ids)

  other.write('elsewhere/a.txt', 'ONE')
  other.write('elsewhere/b.txt', 'longer')
  expect((await other.run(again)).code).toBe(1)
  expect(outcomes(other)).toEqual(['present', 'external_id_conflict', 'deleted', 'present', 'present'])
  await other.run(`${again} --verify`)
  expect(outcomes(other).slice(0, 2)).toEqual(['external_id_conflict', 'external_id_conflict'])
  // With no archive at hand.
  expect((await other.run(IMPORT)).code).toBe(0)

  expect(posts(gateway)).toHaveLength(5)
  expect(gateway.seen.filter(({ url }) => url === '/link')).toEqual([])
  expect(await eventCount()).toBe(events)
  expect(await versionsOf('again/a%2Fb%20c', 'f')).toEqual(['a.txt', 'b.txt'])
})

test('rows for one file keep their attachments when the manifest is sorted again and extended', async () => {
  const manifest = (...rows) =>
    `path,entityType,entityId,createdAt,Note\n${rows.map((row) => `a,alike,1,${row}\n`).join('')}`
  const me = user(affix, KEY, {
    a: 'bytes',
    'm.csv': manifest('2020-01-01,x', '2020-01-01,y', '2021-01-01,x'),
  })
  await me.run(IMPORT)
  const ids = resultsOf(me).map(({ attachmentId }) => attachmentId)
  me.write('m.csv', manifest('2022-01-01,x', '2021-01-01,x', '2020-01-01,y', '2020-01-01,x'))
  await me.run(IMPORT)
  expect(outcomes(me)).toEqual(['imported', 'present', 'present', 'present'])
  expect(
    resultsOf(me)
      .slice(1)
      .map(({ attachmentId }) => attachmentId),
  ).toEqual(ids.toReversed())
  const years = (await api.list('alike/1')).map(({ originalCreatedAt }) => originalCreatedAt.slice(0, 4))
  expect(years.sort()).toEqual(['2020', '2020', '2021', '2022'])
})

test('a dry run and a real one both warn of a row that replaces a version which is in no row', async () => {
  await api.attach('used/1', 'new', { field: 'f' })
  const me = user(affix, KEY, {
    a: 'old',
    'm.csv': 'path,entityType,entityId,field\na,used,1,g\na,used,1,f\n',
  })
  for (const command of ['import m.csv --dry-run', 'import m.csv'])
    expect(await me.run(command)).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(/^affix: line 3: The field has a version .*\n2 rows/),
    })
})

test('bad rows fail alone, later versions wait for them, and the results never run as formulas', async () => {
  const rows = [
    ...[
      '=1+1.txt,,,,',
      'none.txt,,,,',
      '../m.csv,,,,',
      `v1.txt,,,${sha256('x')},`,
      `v2.txt,,,,${digest('md5', 'x')}`,
      'huge.bin,,,,',
    ],
    ...['v3.txt,f,2022-01-01,,', 'late.txt,f,2021-01-01,,', 'v1.txt,f,2020-01-01,,'],
    ...['v1.txt,g,2020-01-01,,', 'v2.txt,g,someday,,', '=1+1.txt,,,,'],
  ]
  const manifest = `entityId,path,field,createdAt,sha256,md5\n${rows.map((row) => `@bad,${row}\n`).join('')}`
  const files = {
    '=1+1.txt': 'sum',
    'v1.txt': '1',
    'v2.txt': '2',
    'v3.txt': '3',
    'huge.bin': Buffer.alloc(13 * MiB),
  }
  const me = user(affix, KEY, { 'm.csv': manifest, ...files })
  const command = `${IMPORT} --set entityType=rows`
  const expected = (done) => [
    ...[done, 'file_not_found', 'outside_base', 'digest_mismatch', 'digest_mismatch', 'file_too_large'],
    ...[
      'earlier_version_failed',
      'file_not_found',
      done,
      'earlier_version_failed',
      'invalid_date',
      'repeated',
    ],
  ]
  const events = await eventCount()
  const dry = await me.run(`${command} --dry-run --verify`)
  expect(dry.stderr).toContain(
    '12 rows: 2 to import (4 B), 1 repeated, 7 failed, 2 waiting for an earlier version.',
  )
  expect([dry.code, outcomes(me), await eventCount()]).toEqual([1, expected('ready'), events])

  const { code, stderr } = await me.run(command)
  expect([code, outcomes(me)]).toEqual([1, expected('imported')])
  expect(stderr).toContain(`affix: line 3: There is no file ${me.path('none.txt')}.`)
  const results = resultsOf(me)
  expect(results[0]).toMatchObject({ path: "'=1+1.txt", filename: "'=1+1.txt", entityId: "'@bad" })
  expect(results[11].attachmentId).toBe(results[0].attachmentId)
  expect(String(me.read('r.csv'))).toMatch(/^\ufeffline,status,.*\r\n/)

  me.write('late.txt', 'found')
  await me.run(`${command} --allow-gaps`)
  expect(await versionsOf('rows/@bad', 'f')).toEqual(['v1.txt', 'late.txt', 'v3.txt'])
  expect(await versionsOf('rows/@bad', 'g')).toEqual(['v1.txt'])
})

test('an ambiguity in the last row, or results that would replace the manifest, stop before anything is sent', async () => {
  const gateway = await startGateway(affix)
  const manifest = 'path,entityType,entityId,createdAt\na.txt,t,1,2020-01-01\na.txt,t,2,03/04/2020\n'
  const me = user(gateway, KEY, { 'm.csv': manifest, 'a.txt': 'a' })
  expect(await me.run(IMPORT)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^affix: Line 3: .*--date-order.*\n$/),
  })
  expect((await me.run('import m.csv --date-order dmy --results ./m.csv')).stderr).toContain(
    'it is the manifest',
  )
  const piped = [
    'sh',
    '-c',
    '! "$0" "$1" import - --results m.csv < m.csv 2> said',
    process.execPath,
    affixMain,
  ]
  await mustRun(piped, { cwd: me.cwd, env: me.env })
  expect(String(me.read('said'))).toContain('it is the manifest')
  expect(gateway.of('POST')).toEqual([])
  const offline = await me.run('import - --dry-run --date-order dmy', {
    input: manifest,
    env: { AFFIX_SERVER: undefined },
  })
  expect(offline).toMatchObject({ code: 0, stderr: expect.stringContaining('2 to import (2 B)') })
})

test('a wrong key, a token that may not upload, and a server that is gone each stop early', async () => {
  const gateway = await startGateway(affix)
  const files = many('stop', 40)
  expect((await user(gateway, `${KEY}x`, files).run(IMPORT)).stderr).toMatch(
    /^affix: The server refused the token/,
  )
  expect(posts(gateway)).toEqual([])

  const { token } = (
    await api.post('/v1/tokens', { subject: 'reader', entities: ['many/*'], actions: ['read'] })
  ).body
  expect((await user(gateway, token, files).run(`${IMPORT} --parallel 1`)).code).toBe(1)
  expect(posts(gateway)).toHaveLength(20)

  gateway.seen.length = 0
  gateway.rules.push(() => (posts(gateway).length > 2 ? { status: 503 } : undefined))
  const me = user(gateway, KEY, files)
  const { code, stderr } = await me.run(`${IMPORT} --parallel 1 --retry-for 1s`)
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(/2 imported .*, 38 not reached\..*\naffix: A gateway/),
  ])
  expect(outcomes(me).slice(1, 3)).toEqual(['imported', 'pending'])
})

test.each([
  ['SIGINT', 130],
  ['SIGKILL', null],
])('after %s the same command goes on, and attaches each file once', async (signal, code) => {
  const gateway = await startGateway(affix, on('POST', [3], 'lose-reply'), on('POST', [6], 'hang'))
  const me = user(gateway, KEY, many(signal, 8))
  const run = me.start(`${IMPORT} --parallel 1`)
  await run.until(() => gateway.of('POST').length === 6)
  expect((await run.end(signal)).code).toBe(code)
  if (code) expect(outcomes(me)).toEqual(['imported', 'present', 'imported', ...Array(5).fill('pending')])
  expect((await me.run(IMPORT)).stderr).toMatch(/^8 rows: 5 imported .*, 3 already there\./)
  expect(await api.list(`many/${signal}`)).toHaveLength(8)
})

test.runIf(has('nginx'))(
  'a large file passes a 5 MB gateway, resumes after kill -9, and keeps its JSON metadata',
  async () => {
    const nginx = await startNginx({ upstreams: [affix.url], maxBody: '5000000' })
    const gateway = await startGateway(nginx, on('PUT', [3], 'hang'), on('PUT', [4], 'lose-reply'))
    const file = pdf(11 * MiB)
    const values = {
      entityType: 'large',
      entityId: '1',
      externalId: 'L',
      metadata: { 'Größe, ca.': [1, true], name: 'x' },
    }
    const row = { path: 'big.pdf', ...values, createdAt: '2020-01-01', md5: digest('md5', file) }
    const me = user(gateway, KEY, { 'big.pdf': file, 'm.jsonl': JSON.stringify(row) })
    const run = me.start('import m.jsonl')
    await run.until(() => gateway.of('PUT').length === 3)
    await run.end('SIGKILL')
    expect((await me.run('import m.jsonl')).code).toBe(0)

    const taken = gateway.of('PUT').filter(({ status }) => status === 200)
    expect(taken.map(({ body }) => body.length / MiB)).toEqual([4, 4, 3])
    const [attachment] = await api.list('large/1')
    expect(attachment).toMatchObject({ ...values, originalCreatedAt: '2020-01-01T00:00:00.000Z' })
    expect(sha256(await api.download(attachment.id))).toBe(sha256(file))
  },
)

test('a small file passes a gateway that allows still less, and one that looks like a form stays as it is', async () => {
  const gateway = await startGateway(affix, ({ body }) =>
    body.length > 100_000 ? { status: 413 } : undefined,
  )
  const form = '--x\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\nin\r\n--x--\r\n'
  const manifest = 'path,entityType,entityId\na.pdf,tight,1\nblob,tight,2\n'
  const me = user(gateway, KEY, { 'm.csv': manifest, 'a.pdf': pdf(200_000), blob: form })
  await me.run(IMPORT)
  const files = await Promise.all(resultsOf(me).map(({ attachmentId }) => api.download(attachmentId)))
  expect(files.map((file) => sha256(file))).toEqual([sha256(pdf(200_000)), sha256(form)])
})

test('a row with a metadata object is taken exactly, as affix download writes it', async () => {
  const metadata = JSON.parse('{"__proto__": {"a": null}, "filename": 1, "lines": "a\\r\\n b ", "empty": ""}')
  const rows = [
    { path: 'a', entityType: 'exact', entityId: '42.0', filename: 'NULL', externalId: "'007", metadata },
    { path: 'a', entityType: 'exact', entityId: '42.0', filename: '', field: '#N/A', metadata },
    {
      url: 'https://example.com/a',
      entityType: 'exact',
      entityId: '42.0',
      size: 5,
      contentType: 'image/png',
      metadata,
    },
  ]
  const me = user(affix, KEY, { a: 'bytes', 'm.csv': rows.map((row) => JSON.stringify(row)).join('\n') })
  expect((await me.run(IMPORT)).code).toBe(0)
  for (const [index, { attachmentId }] of resultsOf(me).entries()) {
    const { path: _, metadata: __, ...values } = rows[index]
    const { body } = await api.get(`/v1/attachments/${attachmentId}`)
    expect(body).toMatchObject({ ...values, filename: values.filename || null })
    expect(Object.entries(body.metadata).sort()).toEqual(Object.entries(metadata).sort())
  }
})

test('the lookup is split for a gateway that finds it too large, and a server without it gets no file', async () => {
  const gateway = await startGateway(affix, on('POST', [1], { status: 413 }))
  const me = user(gateway, KEY, many('split', 3))
  await api.attach('many/split', 'File 2.txt', { externalId: '2.txt' })
  await me.run(`${IMPORT} --map externalId=path --map path=path`)
  expect(outcomes(me)).toEqual(['imported', 'imported', 'present'])

  const body = JSON.stringify({ code: 'not_found', detail: 'No such route.' })
  const old = await startGateway(affix, on('POST', [1], { status: 404, body }))
  expect((await user(old, KEY, many('old', 1)).run(IMPORT)).stderr).toContain('Upgrade it first.')
  expect(posts(old)).toEqual([])
})
