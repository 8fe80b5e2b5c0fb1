import type { Db } from '../db/tables.js'
import { SetupError } from '../errors.js'
import type { Store } from '../storage/store.js'
import { holdsFiles } from './evidence.js'
import { writeMarker } from './marker.js'
import { readView } from './pairing.js'
import { StoreRows } from './rows.js'
import { spareUploads } from './spared.js'
import { isAbsence, isAhead, type Standing } from './standing.js'

export interface Adoption {
  /** How the database stood to the store before. */
  standing: Standing
  /** Uploads whose bytes will stay in the store when they end. */
  spared: number
}

/** Makes the store this database's own. It removes nothing, and is safe to repeat after a crash. */
export async function adopt(
  db: Db,
  store: Store,
  { allowMissing }: { allowMissing: boolean },
): Promise<Adoption> {
  const rows = await StoreRows.open(db, store.name)
  const { standing, marker, row } = await readView(store, rows)
  if (standing === 'current') return { standing, spared: 0 }
  if (isAbsence(standing) && !allowMissing && !(await holdsFiles(db, store))) {
    throw new SetupError(
      "Most of this database's files are not in the store. Mount the volume, or correct --data-dir or the S3 " +
        'settings. If the files are lost for good, add --allow-missing.',
    )
  }

  // A copy that was exact when it first looked may have fallen behind since.
  const isExactCopy = standing === 'copy' && marker && row && !isAhead(marker, row)
  const knowsAll = isExactCopy || standing === 'contested' || standing === 'displaced'
  // Uploads made since the lapse are this database's alone, unless it has been copied again.
  const untilSeq = row?.is_home ? row.shared_until : null
  const [adopted, spared] = await db.transaction().execute(async (trx) => {
    const count = knowsAll ? 0 : await spareUploads(trx, store.name, untilSeq)
    return [await rows.adopt(trx, marker), count] as const
  })
  await writeMarker(store, adopted)
  await rows.noteSeen(adopted.moved_at)
  return { standing, spared }
}
