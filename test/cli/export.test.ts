import { existsSync, mkdirSync, readdirSync, rmSync, symlinkSync } from 'node:fs'
import { beforeAll, expect, test } from 'vitest'
import { type Affix, startAffix } from '../support/affix.js'
import { user } from '../support/command.js'
import { type Client, client } from '../support/http.js'

const KEY = 'a-key-for-the-export-tests-0123456789'
let affix: Affix
let api: Client

beforeAll(async () => {
  affix = await startAffix({ flags: ['--api-key', KEY] })
  api = client(affix, KEY)
})

async function attach(entityType, entityId, content, values = {}) {
  const file = content === null ? {} : { filename: 'a.txt', contentBase64: btoa(content) }
  const path = `/v1/entities/${entityType}/${encodeURIComponent(entityId)}/attachments`
  const { status, body } = await api.post(path, { ...file, ...values })
  expect(status, JSON.stringify(body)).toBe(201)
  return body
}

test('a type is saved by entity with its current versions, and a second run fetches only what is missing', async () => {
  const replaced = await attach('job', '1', 'old', { field: 'plan' })
  await api.call('PUT', `/v1/attachments/${replaced.id}/hold`)
  const current = await attach('job', '1', 'new', { field: 'plan' })
  await api.call('PUT', `/v1/attachments/${current.id}/hold`)
  await attach('job', 'Köln/2', 'log', { field: 'plan', metadata: { relativePath: '../logs/b.log' } })
  await attach('other', '1', 'other')
  const me = user(affix, KEY)
  const args = 'download job/* job/1 --dir out --relative-paths --json'
  const first = await me.run(args)
  const paths = JSON.parse(first.stdout).map(({ path }) => path)
  expect([first.code, paths]).toEqual([0, ['out/job/1/a.txt', 'out/job/Köln_2/logs/b.log']])
  expect(paths.map((path) => String(me.read(path)))).toEqual(['new', 'log'])

  const fetched = async () => (await api.events('type=attachment.downloaded')).length
  const before = await fetched()
  rmSync(me.path(paths[0]))
  expect((await me.run(args)).code).toBe(0)
  expect([await fetched(), String(me.read(paths[0]))]).toEqual([before + 1, 'new'])
})

test("a link among the folders is not followed, and somebody's own file is not replaced by a manifest", async () => {
  await attach('site', '1', 'x', { metadata: { relativePath: 'away/x' } })
  const me = user(affix, KEY, { 'notes.txt': 'mine' })
  for (const folder of ['out', 'elsewhere']) mkdirSync(me.path(folder))
  symlinkSync('../elsewhere', me.path('out/away'))
  const linked = await me.run('download site/1 --dir out --relative-paths --force')
  expect([linked.code, linked.stderr]).toEqual([1, expect.stringContaining('out/away is a link')])
  expect(readdirSync(me.path('elsewhere'))).toEqual([])
  const { code, stderr } = await me.run('download site --manifest notes.txt')
  expect([code, stderr]).toEqual([1, expect.stringContaining('--force')])
  expect([String(me.read('notes.txt')), existsSync(me.path('site'))]).toEqual(['mine', false])
})

test('an external id from an unset variable does not stand for every file', async () => {
  const { code, stderr } = await user(affix, KEY).run('download job --external-id null')
  expect([code, stderr]).toEqual([1, expect.stringContaining('Expected a value')])
})

test('a round trip into an empty Affix gives the same files, names and metadata', async () => {
  const metadata = JSON.parse(`{
    "path": "/etc/passwd", "url": "x", "entityId": 7, "filename": "other", "createdAt": "never", "metadata": {},
    "type": "a/b", "name": "n", "amount": -12.5, "paid": false, "none": null, "empty": "", "number": "007",
    "lines": [1, {"a": ["=1+1"]}], "=key": "a,=cmd|' /C calc'!A0\\r\\n\\"\\u202e", " padded ": " null "
  }`)
  await attach('trip', '007', 'typed', { metadata, filename: '=SUM(1;2).txt' })
  await attach('trip', '007', 'old', { field: 'contract' })
  await attach('trip', '007', 'new', { field: 'contract', filename: 'Vertrag für 李.txt' })
  await attach('trip', '007', 'twin', { metadata: { copy: 1 } })
  await attach('trip', '007', 'twin', { metadata: { copy: 2 }, filename: 'A.TXT' })
  for (const id of ['1.23E+15', '42.0', "'007", 'NULL', '#N/A', 'a/b', 'a:b'])
    await attach('trip', id, id, { filename: 'NULL', externalId: id })
  const origin = { originalCreatedAt: '2011-03-04T05:06:07.089Z', originalCreatedBy: '@müller' }
  await attach('trip', '1', 'dated', { ...origin, externalId: 'old-1', contentType: 'text/csv' })
  await attach('trip', '1', null, {
    url: 'https://example.com/a?b=-1',
    size: 5,
    sha256: 'ab'.repeat(32),
    metadata,
  })
  await attach('trip', '1', null, { url: 'https://example.com/b.pdf', filename: 'b.pdf', field: 'scan' })
  for (const body of ['nameless', '']) {
    const headers = { 'Tus-Resumable': '1.0.0', 'Upload-Length': String(body.length) }
    const sending = { body, headers: { ...headers, 'Content-Type': 'application/offset+octet-stream' } }
    expect((await api.call('POST', '/files?entityType=trip&entityId=2', sending)).status).toBe(201)
  }

  const empty = await startAffix({ flags: ['--api-key', KEY] })
  const me = user(affix, KEY)
  const exported = await me.run('download trip/* --dir out/files --manifest out/manifest.jsonl')
  expect(exported.code, exported.stderr).toBe(0)
  const imported = await me.run(`import out/manifest.jsonl --server ${empty.url}`)
  expect(imported.code, imported.stderr).toBe(0)

  async function contents(server) {
    const { items } = (await client(server, KEY).get('/v1/attachments?entityType=trip')).body
    const kept = items.map(({ id, uploadId, version, createdAt, createdBy, ...item }) => ({
      ...item,
      externalId: item.externalId ?? `affix:${id}`,
      originalCreatedAt: item.originalCreatedAt ?? createdAt,
      originalCreatedBy: item.originalCreatedBy ?? createdBy,
    }))
    return kept.sort((a, b) => a.externalId.localeCompare(b.externalId))
  }
  const before = await contents(affix)
  expect(before).toHaveLength(16)
  expect(await contents(empty)).toEqual(before)
})
