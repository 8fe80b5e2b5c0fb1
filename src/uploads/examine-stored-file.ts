import { createHash } from 'node:crypto'
import type { UploadRow } from '../db/tables.js'
import { hasCode, messageOf } from '../errors.js'
import { recycle } from '../storage/recycle.js'
import type { Store } from '../storage/store.js'
import { storedFile } from '../storage/stored-file.js'
import { readStored } from './upload.js'

export interface Finding {
  kind: 'missing' | 'altered' | 'unreadable'
  detail: string
}

/** Reads a verified file whole, and says what is wrong with it. Null if it is sound. */
export async function examine(
  store: Store,
  upload: UploadRow,
  onBytes?: (bytes: number) => void,
): Promise<Finding | null> {
  const hash = createHash('sha256')
  try {
    const file = storedFile(store, upload)
    const found = await store.measure(file)
    if (found === null) return { kind: 'missing', detail: 'It is not in the store.' }
    // An epoch above 0 means that a request once lost the lock. It may have written past the end, and those bytes are
    // never served.
    if (found < file.offset || (found > file.offset && file.epoch === 0)) {
      return { kind: 'altered', detail: `It has ${found} bytes, not ${file.offset}.` }
    }
    for await (const data of await readStored(store, upload)) {
      hash.update(data)
      onBytes?.(data.length)
      recycle([data])
    }
  } catch (error) {
    if (hasCode(error, 'file_missing')) return { kind: 'missing', detail: messageOf(error) }
    if (hasCode(error, 'store_mismatch')) return { kind: 'unreadable', detail: messageOf(error) }
    // If the whole store is away, stop rather than blame each file.
    await store.check()
    return { kind: 'unreadable', detail: messageOf((error as Error).cause ?? error) }
  }
  const sha256 = hash.digest('hex')
  return sha256 === upload.sha256
    ? null
    : { kind: 'altered', detail: `Its SHA-256 is ${sha256}, not ${upload.sha256}.` }
}

/** The kind of damage that a verified file has, or null. A file whose healing was cut short is still damaged. */
export async function findDamage(store: Store, upload: UploadRow): Promise<string | null> {
  return upload.damage ?? (await examine(store, upload))?.kind ?? null
}
