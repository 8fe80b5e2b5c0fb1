import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { S3 } from '@aws-sdk/client-s3'
import { getRequestListener } from '@hono/node-server'
import { S3Store } from '@tus/s3-store'
import { DataStore, Server, Upload } from '@tus/server'
import pg from 'pg'
import { describe, expect, test, vi } from 'vitest'
import { isUntouched } from '../../src/http/request/body.js'
import { actAs } from '../../src/http/routing/method.js'
import { createDatabase } from '../support/postgres.js'

// Affix uses these private or protected members of its packages. docs/internals/architecture.md says where and why.
// test/events/webhooks.test.ts covers the table of graphile-worker.

const readJson = (path) => JSON.parse(readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8'))

test.each(['@tus/server', '@tus/file-store', '@tus/s3-store', '@hono/node-server', 'pg', 'graphile-worker'])(
  'package.json allows only the version of %s that these tests have seen',
  (name) => {
    expect(readJson('package.json').dependencies[name]).toBe(
      readJson(`node_modules/${name}/package.json`).version,
    )
  },
)

describe('@tus/server', () => {
  test.each([
    ['POST', '/files', { 'Upload-Length': '5' }, 'create'],
    ['PATCH', '/files/one', { 'Upload-Offset': '0' }, 'getUpload'],
  ])(
    'a %s takes its signal from createContext, and writes only through writeToStore',
    async (method, path, headers, opening) => {
      const steps = []
      const step = (name, result) => async () => steps.push(name) && result
      const upload = new Upload({ id: 'one', size: 5, offset: 0 })
      const context = { signal: new AbortController().signal, abort() {}, cancel() {} }
      const lock = vi.fn(step('lock'))
      const server = new (class extends Server {
        createContext = () => context
      })({
        path: '/files',
        datastore: Object.assign(new DataStore(), {
          [opening]: step(opening, upload),
          write: step('write', 0),
        }),
        locker: { newLock: () => ({ lock, unlock: step('unlock') }) },
        onUploadFinish: step('onUploadFinish', {}),
      })
      server.handlers[method].writeToStore = step('writeToStore', 5)

      const response = await server.handleWeb(
        new Request(`http://localhost${path}`, {
          method,
          headers: {
            'Tus-Resumable': '1.0.0',
            'Content-Type': 'application/offset+octet-stream',
            ...headers,
          },
        }),
      )
      expect(steps).toEqual(['lock', opening, 'writeToStore', 'unlock', 'onUploadFinish'])
      expect(response.headers.get('upload-offset')).toBe('5')
      expect(lock.mock.calls[0][0]).toBe(context.signal)
    },
  )
})

describe('@tus/s3-store', () => {
  const store = new S3Store({
    maxConcurrentPartUploads: 1,
    s3ClientConfig: {
      bucket: 'files',
      region: 'us-east-1',
      endpoint: 'http://127.0.0.1:1',
      credentials: { accessKeyId: 'test', secretAccessKey: 'test' },
    },
  })

  test('gives a subclass its client, its bucket and the sizes of parts', () => {
    expect(store.client).toBeInstanceOf(S3)
    expect(store.bucket).toBe('files')
    const sizes = [1, 2 ** 30, 10 ** 12].map((size) => store.calcOptimalPartSize(size))
    expect(sizes).toEqual([5 * 2 ** 20, 8 * 2 ** 20, 10 ** 8])
  })

  test('gives out a transfer slot again only once it is released', async () => {
    const first = await store.partUploadSemaphore.acquire()
    const second = store.partUploadSemaphore.acquire()
    expect(await Promise.race([second, new Promise((resolve) => setImmediate(resolve, 'waits'))])).toBe(
      'waits',
    )
    first.release()
    ;(await second).release()
  })

  test("finds the id of a multipart upload in the metadata of the upload's .info object", async () => {
    const info = { Metadata: { 'upload-id': 'id' }, Body: { transformToString: async () => '{}' } }
    const get = vi.spyOn(store.client, 'getObject').mockResolvedValue(info)
    expect(await store.getMetadata('key')).toMatchObject({ 'upload-id': 'id' })
    expect(get.mock.calls).toEqual([[{ Bucket: 'files', Key: 'key.info' }]])
  })

  test('completes a multipart upload from no more than its key and its id', async () => {
    const complete = vi.spyOn(store.client, 'completeMultipartUpload').mockResolvedValue({})
    const Parts = [{ PartNumber: 1, ETag: 'tag' }]
    await store.finishMultipartUpload({ file: { id: 'key' }, 'upload-id': 'id' }, Parts)
    expect(complete.mock.calls).toEqual([
      [{ Bucket: 'files', Key: 'key', UploadId: 'id', MultipartUpload: { Parts } }],
    ])
  })
})

describe('@hono/node-server', () => {
  /** Gives what `look` makes of the request that the package hands to an app. */
  async function onRequest(look) {
    const app = async (request) => Response.json(await look(request))
    const server = createServer(getRequestListener(app, { overrideGlobalObjects: false }))
    await once(server.listen(0, '127.0.0.1'), 'listening')
    try {
      const response = await fetch(`http://127.0.0.1:${server.address().port}`, {
        method: 'POST',
        body: 'bytes',
      })
      return await response.json()
    } finally {
      server.close().closeAllConnections()
    }
  }

  test("shows whether a Request has begun to read Node's stream", async () => {
    const seen = await onRequest((request) => ({
      atFirst: isUntouched(request),
      afterHeaders: request.headers.has('host') && isUntouched(request),
      afterBody: request.body && isUntouched(request),
      another: isUntouched(new Request(request.url)),
    }))
    expect(seen).toEqual({ atFirst: true, afterHeaders: true, afterBody: false, another: false })
  })

  test('lets the method of its request be overridden, and keeps the body', async () => {
    const seen = await onRequest(async (raw) => {
      actAs({ method: 'POST', hono: { req: { raw } } }, 'PATCH')
      return [raw.method, await raw.text()]
    })
    expect(seen).toEqual(['PATCH', 'bytes'])
  })
})

test("pg keeps the session's process id, its secret key and its socket, which a cancellation needs", async () => {
  const client = new pg.Client(await createDatabase())
  await client.connect()
  try {
    const { rows } = await client.query('select pg_backend_pid() as pid, inet_server_port() as port')
    expect(client.processID).toBe(rows[0].pid)
    expect(client.secretKey).toBeTypeOf('number')
    expect(client.connection.stream.remotePort ?? null).toBe(rows[0].port)
  } finally {
    await client.end()
  }
})
