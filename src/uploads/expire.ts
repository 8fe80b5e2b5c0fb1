import { sql } from 'kysely'
import { SWEEP } from '../events/event.js'
import type { UploadContext } from './context.js'
import { endUpload } from './end.js'
import type { Lock } from './lock.js'
import { expiryOf } from './upload.js'

/**
 * A condition on a row of `affix.uploads`. An upload that only waits to be verified is never due, and a final
 * and its partials stay while any of the partials is active.
 */
export const IS_DUE = sql<boolean>`state in ('receiving', 'received') and expires_at < now()
  and not (state = 'received' and auto_finish)
  and (tus_concat is null or not exists (
    select from affix.uploads final join affix.uploads partial on partial.id = any(final.partial_ids)
    where final.partial_ids is not null and final.state = 'receiving'
      and (final.id = uploads.id or final.partial_ids @> array[uploads.id])
      and greatest(partial.expires_at, final.expires_at) >= now()))`

/** Looks again under the lock: bytes may have come since the upload was found idle. */
export async function expireIfDue(context: UploadContext, lock: Lock): Promise<boolean> {
  const due = await context.db
    .selectFrom('affix.uploads')
    .select('id')
    .where('id', '=', lock.id)
    .where(IS_DUE)
    .execute()
  if (due.length > 0) await endUpload(context, lock, 'expired', SWEEP)
  return due.length > 0
}

/** For a request that comes after the expiry but before the sweep: the answer must not depend on which is first. */
export async function expireIfLate(context: UploadContext, lock: Lock): Promise<void> {
  if ((expiryOf(lock.upload)?.getTime() ?? Number.POSITIVE_INFINITY) < Date.now())
    await expireIfDue(context, lock)
}
