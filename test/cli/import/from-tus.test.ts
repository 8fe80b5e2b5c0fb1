import { once } from 'node:events'
import { existsSync, readdirSync, readFileSync, statSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { S3 } from '@aws-sdk/client-s3'
import { FileStore } from '@tus/file-store'
import { S3Store } from '@tus/s3-store'
import { Server } from '@tus/server'
import { beforeAll, expect, onTestFinished, test } from 'vitest'
import { type Affix, startAffix } from '../../support/affix.js'
import { createBucket } from '../../support/ceph.js'
import { user } from '../../support/command.js'
import { bytes, MiB, sha256 } from '../../support/files.js'
import { type Client, client } from '../../support/http.js'
import { has } from '../../support/parts.js'

const KEY = 'a-key-for-the-tus-import-tests-0123456789'
let affix: Affix
let api: Client

beforeAll(async () => {
  affix = await startAffix({ flags: ['--api-key', KEY] })
  api = client(affix, KEY)
})

/** Runs the stock server on a store, and gives a function that uploads to it under a chosen id. */
async function stockServer(datastore) {
  const namingFunction = (request) => request.headers.get('x-id')
  const getFileIdFromRequest = namingFunction
  const http = new Server({ path: '/files', datastore, namingFunction, getFileIdFromRequest }).listen(
    0,
    '127.0.0.1',
  )
  await once(http, 'listening')
  onTestFinished(() => void http.close())
  const url = `http://127.0.0.1:${http.address().port}/files`
  return async (id, body, metadata, size = body.length) => {
    const common = { 'Tus-Resumable': '1.0.0', 'x-id': id }
    const pairs = Object.entries(metadata).map(([key, value]) =>
      `${key} ${Buffer.from(value).toString('base64')}`.trim(),
    )
    const length = size === null ? { 'Upload-Defer-Length': '1' } : { 'Upload-Length': String(size) }
    const created = await fetch(url, {
      method: 'POST',
      headers: { ...common, ...length, 'Upload-Metadata': pairs.join() },
    })
    expect(created.status).toBe(201)
    if (body.length === 0) return
    const headers = { ...common, 'Upload-Offset': '0', 'Content-Type': 'application/offset+octet-stream' }
    expect((await fetch(`${url}/x`, { method: 'PATCH', headers, body })).status).toBe(204)
  }
}

/** A record as tusd's file and S3 stores write it. They never bring its offset up to date. */
const tusdInfo = (ID, Size, MetaData, more = {}) =>
  JSON.stringify({
    ...{
      ID,
      Size,
      SizeIsDeferred: false,
      Offset: 0,
      MetaData,
      IsPartial: false,
      IsFinal: false,
      PartialUploads: null,
    },
    ...more,
  })

async function imported(entity) {
  const entries = (await api.list(entity)).map(async ({ id, externalId, filename }) => [
    externalId,
    [filename, sha256(await api.download(id))],
  ])
  return Object.fromEntries(await Promise.all(entries))
}

const snapshot = (folder) =>
  ['.', ...readdirSync(folder, { recursive: true })].map((name) => [
    name,
    statSync(join(folder, name)).ctimeMs,
  ])

test('the finished uploads in a folder of @tus/server are imported once, and the folder is left as it was', async () => {
  const me = user(affix, KEY, { 'old/broken.json': '{"id":"bro', 'old/broken': 'x', 'old/stray': 'x' })
  const send = await stockServer(new FileStore({ directory: me.path('old') }))
  const order = { order: '0042' }
  const uppy = { name: 'Größe.txt', filename: 'Größe.txt', type: 'text/csv', filetype: 'text/csv' }
  await send('a', 'whole', { ...order, ...uppy, path: '/etc/passwd', createdBy: 'boss', urgent: '' })
  await send('users/7/report.json', '{"id":"x","offset":0}', order)
  await send('empty', '', { ...order, name: 'empty.txt' })
  await send('half', 'abc', order, 9)
  await send('deferred', 'abc', order, null)
  await send('homeless', 'abc', { filename: 'x' })
  const before = snapshot(me.path('old'))

  const args = 'import --from-tus old --set entityType=order --map entityId=order --json'
  const { code, stderr } = await me.run(args)
  expect(await imported('order/0042'), stderr).toEqual({
    'tus:a': ['Größe.txt', sha256('whole')],
    'tus:users/7/report.json': [null, sha256('{"id":"x","offset":0}')],
    'tus:empty': ['empty.txt', sha256('')],
  })
  const [first] = await api.list('order/0042', '?externalId=tus:a')
  expect(first.metadata).toEqual({ path: '/etc/passwd', createdBy: 'boss', urgent: '' })
  expect([first.originalCreatedAt, first.originalCreatedBy]).toEqual([
    JSON.parse(me.read('old/a.json')).creation_date,
    null,
  ])
  expect(code).toBe(1)
  for (const words of [
    'upload half: It is unfinished, with 3 of 9 bytes',
    'upload deferred: It is unfinished',
    'upload broken: Its record is cut short',
    'upload homeless: Its metadata gives no entityId',
    '1 file with no',
  ])
    expect(stderr).toContain(words)

  const events = await api.events('')
  await me.run(args)
  expect([await api.events(''), snapshot(me.path('old'))]).toEqual([events, before])
})

test("tusd's folder gives its finished and concatenated uploads, wherever the folder once was", async () => {
  const to = { entityType: 'ticket', entityId: '1', filename: 'f.txt' }
  const at = (Path, InfoPath) => ({ Storage: { Type: 'filestore', Path, InfoPath } })
  const me = user(affix, KEY, {
    secret: 'secret',
    'old/v0.info': tusdInfo('v0', 2, to),
    'old/v0.bin': 'v0',
    'old/v1.info': tusdInfo('v1', 2, to, at('data/v1')),
    'old/v1': 'v1',
    'old/v1.lock': '1',
    'old/hook.info': tusdInfo('hook', 4, to, at('/srv/tusd/by/hook.txt', '/srv/tusd/hook.info')),
    'old/by/hook.txt': 'hook',
    'old/p.info': tusdInfo('p', 1, null, { IsPartial: true, ...at('/srv/tusd/p', '/srv/tusd/p.info') }),
    'old/p': 'p',
    'old/final.info': tusdInfo('final', 2, to, { IsFinal: true, PartialUploads: ['p', 'p'] }),
    'old/final': 'pp',
    'old/deferred.info': tusdInfo('deferred', 0, to, { SizeIsDeferred: true }),
    'old/deferred': '',
    'old/long.info': tusdInfo('long', 1, to),
    'old/long': 'long',
    'old/gone.info': tusdInfo('gone', 1, to),
    'old/link.info': tusdInfo('link', 6, to),
    'old/up.info': tusdInfo('up', 6, to, at('data/../secret', 'data/up.info')),
  })
  symlinkSync('../secret', me.path('old/link'))
  const { code, stderr } = await me.run('import --from-tus old --results results.csv')
  const contents = Object.entries({ v0: 'v0', v1: 'v1', hook: 'hook', final: 'pp' })
  expect(await imported('ticket/1'), stderr).toEqual(
    Object.fromEntries(contents.map(([id, text]) => [`tus:${id}`, ['f.txt', sha256(text)]])),
  )
  expect([code, stderr]).toEqual([1, expect.stringMatching(/1 unfinished upload.*\n.*1 partial upload/)])
  const results = readFileSync(me.path('results.csv'), 'utf8')
  for (const row of [
    /record_damaged.*,long,/,
    /file_not_found.*,gone,/,
    /outside_base.*,link,/,
    /outside_base.*,up,/,
  ])
    expect(results).toMatch(row)
})

test.each([
  ['--from-tus missing', 'Cannot read missing'],
  ['--from-tus old --map field=slott', 'No finished upload has the metadata key "slott"'],
  ['--from-tus old --results old/a', 'never changed'],
  ['files.csv --from-tus old', 'not both'],
])('`affix import %s` stops with its cause', async (args, words) => {
  const me = user(affix, KEY, {
    'old/a': 'a',
    'old/a.info': tusdInfo('a', 1, { entityType: 'x', entityId: '1' }),
  })
  expect(await me.run(`import ${args}`)).toMatchObject({ code: 1, stderr: expect.stringContaining(words) })
  expect([existsSync(me.path('missing')), String(me.read('old/a')), await api.list('x/1')]).toEqual([
    false,
    'a',
    [],
  ])
})

test.runIf(has('ceph'))('a bucket gives what is really complete, and is left as it was', async () => {
  const { bucket: Bucket, endpoint, env } = await createBucket()
  const config = {
    ...{
      endpoint,
      forcePathStyle: true,
      region: env.AWS_REGION,
      requestChecksumCalculation: 'WHEN_REQUIRED',
    },
    credentials: { accessKeyId: env.AWS_ACCESS_KEY_ID, secretAccessKey: env.AWS_SECRET_ACCESS_KEY },
  }
  const s3 = new S3(config)
  const send = await stockServer(new S3Store({ s3ClientConfig: { bucket: Bucket, ...config } }))
  const to = { entityType: 'bucket', entityId: '1', filename: 'f.bin' }
  const large = bytes(9 * MiB)
  await send('up/large', large, to)
  await send('up/empty', '', to)
  await send('up/half', 'abc', to, 9)
  await send('up/aborted', 'abc', to, 9)
  await send('upper/other', 'abc', to)
  const UploadId = (await s3.headObject({ Bucket, Key: 'up/aborted.info' })).Metadata['upload-id']
  await s3.abortMultipartUpload({ Bucket, Key: 'up/aborted', UploadId })
  for (const id of ['tusd', 'open']) {
    const Key = `up/${id}`
    const multipart = id === 'open' ? (await s3.createMultipartUpload({ Bucket, Key })).UploadId : 'done'
    const Body = tusdInfo(`${id}+${multipart}`, 4, to, { Storage: { Type: 's3store', Bucket, Key } })
    await s3.putObject({ Bucket, Key: `${Key}.info`, Body })
  }
  await s3.putObject({ Bucket, Key: 'up/tusd', Body: 'tusd' })
  const state = async () => [
    (await s3.listObjectsV2({ Bucket })).Contents,
    (await s3.listMultipartUploads({ Bucket })).Uploads,
  ]
  const before = await state()

  const { code, stderr } = await user(affix, KEY).run(
    `import --from-tus s3://${Bucket}/up --s3-endpoint ${endpoint}`,
    { env },
  )
  expect(await imported('bucket/1'), stderr).toEqual({
    'tus:up/large': ['f.bin', sha256(large)],
    'tus:up/empty': ['f.bin', sha256('')],
    'tus:tusd': ['f.bin', sha256('tusd')],
  })
  for (const words of [
    'half: It is unfinished, with 3 of 9',
    'open: It is unfinished, with 0 of 4',
    'aborted: Its record is there but',
  ])
    expect(stderr).toContain(words)
  expect([code, await state()]).toEqual([1, before])
})
