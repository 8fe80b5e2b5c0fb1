import { type RawBuilder, sql } from 'kysely'
import type { Db } from '../../db/tables.js'
import { fromNow } from '../../db/time.js'
import { AffixError } from '../../errors.js'
import { SWEEP } from '../../events/event.js'
import type { UploadContext } from '../context.js'
import type { Lock } from '../locking/held-lock.js'
import { ending, endUnlinked, errorColumn } from './end-upload.js'

/** The files of an open batch are left out: they are attached, or expire, with their batch. */
const IS_UNLINKED = sql<boolean>`state = 'verified' and attachment_id is null and batch_id is null`

/** Earlier versions kept no time of verification. Their uploads count from when they would have expired. */
const UNLINKED_SINCE = sql<Date>`coalesce(verified_at, expires_at)`

/** A condition on a row of `affix.uploads`: it has waited for a link longer than the settings allow. */
export function isUnclaimed({ settings }: UploadContext): RawBuilder<boolean> {
  const afterMs = settings.expireUnlinkedAfterMs
  return afterMs === null ? sql`false` : sql`${IS_UNLINKED} and ${UNLINKED_SINCE} < ${fromNow(-afterMs)}`
}

/** Expires a verified upload that nobody linked. Returns false if it was linked or ended in the meantime. */
export function expireUnlinked(context: UploadContext, lock: Lock): Promise<boolean> {
  const why = new AffixError(
    'upload_expired',
    'The upload was not linked to an entity within --expire-unlinked-after. Send the file again.',
  )
  return endUnlinked(
    context,
    lock,
    { ...ending('expired'), error: errorColumn(why) },
    SWEEP,
    isUnclaimed(context),
  )
}

export interface Unlinked {
  uploads: number
  bytes: number
  oldestSeconds: number
}

export async function measureUnlinked(db: Db): Promise<Unlinked> {
  const { rows } = await sql<Unlinked>`
    select count(*) as uploads, coalesce(sum(committed), 0)::bigint as bytes,
      greatest(date_part('epoch', now() - min(${UNLINKED_SINCE})), 0) as "oldestSeconds"
    from affix.uploads where ${IS_UNLINKED}`.execute(db)
  return rows[0] as Unlinked
}
