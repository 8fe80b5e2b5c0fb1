import { S3 } from '@aws-sdk/client-s3'
import { onTestFinished, vi } from 'vitest'
import { openS3Store } from '../../src/storage/s3/index.js'
import { createBucket } from '../support/ceph.js'
import { tempDir } from '../support/processes.js'
import { startS3Proxy } from './s3-proxy.js'

/** A new bucket, a proxy in front of it, and two instances of the store. All close when the test ends. */
export async function s3Rig(overrides: Partial<Parameters<typeof openS3Store>[0]> = {}) {
  const { bucket, endpoint, env } = await createBucket()
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value)
  const proxy = await startS3Proxy(endpoint)
  const options = {
    bucket,
    endpoint: proxy.url,
    prefix: 'affix',
    maxSize: 50 * 1024 ** 3,
    tempDir: tempDir('spool'),
    networkTimeoutMs: 60_000,
    ...overrides,
  }
  const [a, b] = await Promise.all([openS3Store(options), openS3Store(options)])
  const client = new S3({ endpoint, forcePathStyle: true, requestChecksumCalculation: 'WHEN_REQUIRED' })
  onTestFinished(async () => {
    client.destroy()
    await Promise.all([a.close(), b.close()])
    await proxy.close()
  })
  proxy.resetCounts()
  return { a, b, proxy, options, Bucket: bucket, client }
}
