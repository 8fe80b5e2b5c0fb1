import { type RawBuilder, sql } from 'kysely'
import type { UploadRow } from '../../db/tables.js'
import { SWEEP } from '../../events/event.js'
import type { UploadContext } from '../context.js'
import type { Lock } from '../locking/held-lock.js'
import { waitsFor } from '../receiving/concatenate.js'
import { expiryOf, isPartial } from '../upload.js'
import { endUpload } from './end-upload.js'

/**
 * A condition on a row of `affix.uploads`. It is true once an unfinished upload is past `expires_at`, which is
 * --expire-after later than its creation or its last commit of bytes. An upload that only waits to be verified is never
 * due. The rest of a concatenation may still keep a row alive; `expireIfDue` asks that, for one row at a time.
 */
export const IS_DUE = sql<boolean>`state in ('receiving', 'received') and expires_at < now()
  and not (state = 'received' and auto_finish)`

/**
 * The due finals of concatenations. The sweep takes them first, so that abandoned partials are not each checked against
 * all their siblings.
 */
export const IS_DUE_FINAL = sql<boolean>`${IS_DUE} and partial_ids is not null`

/** Expires the upload if it is still due under the lock: bytes may have come since it was found idle. */
export async function expireIfDue(context: UploadContext, lock: Lock): Promise<boolean> {
  let query = context.db.selectFrom('affix.uploads').select('id').where('id', '=', lock.id).where(IS_DUE)
  if (lock.upload.tus_concat !== null)
    query = query.where(sql<boolean>`not ${hasActiveRelative(lock.upload)}`)
  const isDue = (await query.execute()).length > 0
  if (isDue) await endUpload(context, lock, 'expired', SWEEP)
  return isDue
}

/** A waiting final and its partials stay while any of them is active. A partial is read once, however often it is named. */
function hasActiveRelative(upload: UploadRow): RawBuilder<boolean> {
  const isFinal = isPartial(upload) ? waitsFor(upload.id) : sql`id = ${upload.id} and state = 'receiving'`
  return sql`exists (
    select from (select distinct unnest(partial_ids || id) as id from affix.uploads where ${isFinal}) relative
    where (select expires_at from affix.uploads where id = relative.id) >= now())`
}

/**
 * Expires a due upload that a request reaches before the sweep, so that the answer does not depend on which is first.
 */
export async function expireIfLate(context: UploadContext, lock: Lock): Promise<void> {
  if ((expiryOf(lock.upload)?.getTime() ?? Number.POSITIVE_INFINITY) < Date.now())
    await expireIfDue(context, lock)
}
