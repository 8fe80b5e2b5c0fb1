// The baseline: Hono, @tus/server and a store, all at their defaults. No digest, no sync, no database.
import { parseArgs } from 'node:util'
import { serve } from '@hono/node-server'
import { Server } from '@tus/server'
import { Hono } from 'hono'

const text = { type: 'string' }
const { values } = parseArgs({ options: { directory: text, bucket: text, endpoint: text } })

async function openStore({ directory, bucket, endpoint }) {
  if (directory) return new (await import('@tus/file-store')).FileStore({ directory })
  const { S3Store } = await import('@tus/s3-store')
  // Ceph 16 refuses the checksums that the SDK adds by default.
  const forCeph = { endpoint, forcePathStyle: true, requestChecksumCalculation: 'WHEN_REQUIRED' }
  return new S3Store({ s3ClientConfig: { bucket, ...forCeph } })
}

const tus = new Server({ path: '/files', datastore: await openStore(values) })
const app = new Hono().all('/files/*', (context) => tus.handleWeb(context.req.raw))
serve({ fetch: app.fetch, hostname: '127.0.0.1', port: 0 }, ({ port }) => {
  console.log(`Stock is listening on http://127.0.0.1:${port}`)
})
