import type { Db } from '../db/tables.js'
import type { Store } from '../storage/store.js'
import { storedFile } from '../storage/stored-file.js'

const SAMPLE = 10
const LISTED = 1000

/**
 * Tells, with no marker to go by, whether this is where the database's files are. It is if the database has none.
 * Half of a sample is enough, since some files may be lost, and less is not, since a wrong folder may have got a few.
 */
export async function holdsFiles(db: Db, store: Store): Promise<boolean> {
  const kept = db
    .selectFrom('affix.uploads')
    .selectAll()
    .where('store', '=', store.name)
    .where('bytes', '=', 'kept')
    .where('committed', '>', 0)
  const verified = kept.where('state', '=', 'verified').limit(SAMPLE)
  const sample = [
    ...(await verified.orderBy('seq', 'asc').execute()),
    ...(await verified.orderBy('seq', 'desc').execute()),
  ]
  if (sample.length > 0) {
    const sizes = await Promise.all(sample.map((upload) => store.measure(storedFile(store, upload))))
    return 2 * sizes.filter((size) => size !== null).length >= sample.length
  }
  if (!(await kept.limit(1).executeTakeFirst())) return true
  // An unfinished upload cannot be measured, so look for its name.
  const ids: string[] = []
  for await (const { uploadId } of store.inventory()) if (uploadId && ids.push(uploadId) === LISTED) break
  if (ids.length === 0) return false
  const known = db.selectFrom('affix.uploads').select('id').where('id', 'in', ids)
  return (await known.limit(1).execute()).length > 0
}
