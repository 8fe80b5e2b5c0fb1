import type { Store } from '../store.js'
import { explainRefusal, probe } from './probe.js'
import { AffixS3Store, type S3StoreOptions } from './s3-store.js'

/** Throws a `SetupError` unless the bucket can be used. With `readOnly`, opening writes nothing. */
export async function openS3Store(options: S3StoreOptions & { readOnly?: boolean }): Promise<Store> {
  const store = new AffixS3Store(options)
  try {
    await store.check().catch((error: Error) => {
      throw explainRefusal(error, options.bucket, options.endpoint)
    })
    if (options.readOnly) return store
    await probe(store, options.tempDir)
    return store
  } catch (error) {
    await store.close()
    throw error
  }
}
