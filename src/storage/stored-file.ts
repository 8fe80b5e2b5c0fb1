import type { UploadRow } from '../db/tables.js'
import { AffixError } from '../errors.js'
import type { Store, StoredFile } from './store.js'

/** The only way from a row to its bytes, so that no caller can look for them in the wrong store. */
export function storedFile(store: Store, upload: UploadRow): StoredFile {
  if (upload.store !== store.name) {
    throw new AffixError(
      'store_mismatch',
      `The bytes of upload ${upload.id} are in the store "${upload.store}", but this server uses ` +
        `"${store.name}". Start it with the --s3-bucket and --s3-object-prefix that it had then.`,
    )
  }
  const { id, committed: offset, size, epoch, store_state: storeState } = upload
  return { id, offset, size, epoch, storeState }
}
