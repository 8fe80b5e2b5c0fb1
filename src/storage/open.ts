import { join } from 'node:path'
import type { Settings } from '../config/settings.js'
import { openDiskStore } from './disk/disk-store.js'
import type { Store } from './store.js'

export async function openStore(settings: Settings, { readOnly }: { readOnly: boolean }): Promise<Store> {
  if (settings.s3Bucket === null) return openDiskStore(join(settings.dataDir, 'files'), { readOnly })
  // The AWS SDK takes memory and start-up time that a server on disk has no use for.
  const { openS3Store } = await import('./s3/index.js')
  return openS3Store({
    bucket: settings.s3Bucket,
    endpoint: settings.s3Endpoint,
    prefix: settings.s3ObjectPrefix ?? '',
    maxSize: settings.maxSize,
    tempDir: join(settings.dataDir, 'tmp'),
    networkTimeoutMs: settings.networkTimeoutMs,
    readOnly,
  })
}
