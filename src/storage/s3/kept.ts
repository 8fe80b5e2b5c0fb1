import type { Ledger, StoredFile } from '../store.js'
import type { Bucket } from './bucket.js'
import { missing } from './failures.js'
import { layoutOf, objectNameOf } from './layout.js'

/**
 * Throws `file_missing` unless S3 lists every temporary object (piece) and part that an unfinished file is to be made
 * of.
 */
export async function checkKept(bucket: Bucket, file: StoredFile, ledger: Ledger): Promise<void> {
  const layout = layoutOf(file)
  if (!layout || file.size === 0) return
  const sizes = await bucket.sizes(file.id)
  // Sealing clears the pieces and the multipart upload once the file lies whole in one object.
  const isAssembled = (found: Map<string, number>): boolean =>
    file.offset === file.size && found.get(objectNameOf(file)) === file.offset
  if (isAssembled(sizes)) return

  let loss = [...Object.values(layout.parked), ...layout.tail]
    .filter(({ name, size }) => sizes.get(name) !== size)
    .map(({ name }) => `The object ${name} is gone from the bucket, or has another size`)[0]
  if (!loss && layout.multipartId) {
    const listed = await bucket.parts({ name: file.id, id: layout.multipartId })
    const part = (await ledger.parts()).find(({ number, size }) => listed?.get(number)?.size !== size)
    if (!listed) loss = `The multipart upload of ${file.id} is gone from S3`
    else if (part) loss = `Part ${part.number} of ${file.id} is gone from S3`
  }
  // A completion that was still on its way may have made the object since the first listing.
  if (loss && !isAssembled(await bucket.sizes(file.id))) throw missing(loss)
}
