// This folder ends uploads that give no attachment (rejected, expired or terminated) and removes their bytes. The row
// is marked first, with `bytes = 'doomed'`, so that the sweep can complete a removal that a crash cut short.

import { type RawBuilder, sql } from 'kysely'
import type { Trx, UploadRow } from '../../db/tables.js'
import { AffixError } from '../../errors.js'
import type { Cause } from '../../events/event.js'
import { recordEvents } from '../../events/record.js'
import type { UploadContext } from '../context.js'
import { type Lock, UNLOCK, type UploadChanges } from '../locking/held-lock.js'
import { isUnfinished, uploadEvent } from '../upload.js'
import { freeIfDoomed } from './free-bytes.js'

export type Ending = 'rejected' | 'expired' | 'terminated'

export function ending(state: Ending): UploadChanges {
  return { state, bytes: 'doomed', ...UNLOCK }
}

export function errorColumn(error: AffixError): string {
  return JSON.stringify({ code: error.code, detail: error.message })
}

/** Records an event for each ended upload, except a partial that was joined into a final: that one has not failed. */
export function recordEndings(
  context: UploadContext,
  trx: Trx,
  ended: UploadRow[],
  cause: Cause,
): Promise<void> {
  const news = ended.filter((upload) => !upload.joined)
  const events = news.map((upload) => uploadEvent(`upload.${upload.state as Ending}`, upload, cause))
  return recordEvents(context, trx, events)
}

/** Cleans up and counts an upload. Call it after the commit that made it verified, rejected, expired or terminated. */
export async function afterOutcome(context: UploadContext, upload: UploadRow, isNews = true): Promise<void> {
  context.runningDigests.forget(upload.id)
  if (isNews && !upload.joined) context.meter?.settled(upload)
  if (upload.state === 'verified') await context.guard.keepVerified(upload)
  await freeIfDoomed(context, upload)
}

/** Ends an unfinished upload without a file. The state and its event are committed first, then the bytes go. */
export async function endUpload(
  context: UploadContext,
  lock: Lock,
  state: Ending,
  cause: Cause,
  changes: UploadChanges = {},
): Promise<void> {
  lock.upload = await context.db.transaction().execute(async (trx) => {
    const ended = await lock.update(trx, { ...ending(state), ...changes })
    await recordEndings(context, trx, [ended], cause)
    return ended
  })
  await afterOutcome(context, lock.upload)
}

/** Ends an upload whose client never learned its id, and so will start anew. Left alone, it might be attached late. */
export async function abandon(context: UploadContext, lock: Lock, cause: Cause, why: unknown): Promise<void> {
  if (!isUnfinished(lock.upload)) return
  const changes = why instanceof AffixError ? { error: errorColumn(why) } : {}
  await endUpload(context, lock, 'terminated', cause, changes).catch((error: unknown) => {
    context.log.warn({ err: error, uploadId: lock.id }, 'could not end a failed upload; the sweep will')
  })
}

/** Ends an upload on request and frees its bytes. False, with nothing changed, if an attachment uses them. */
export async function terminate(context: UploadContext, lock: Lock, cause: Cause): Promise<boolean> {
  if (isUnfinished(lock.upload)) await endUpload(context, lock, 'terminated', cause)
  return lock.upload.state !== 'verified' || endUnlinked(context, lock, ending('terminated'), cause)
}

/** Ends a verified upload. False, with nothing changed, if it has an attachment or does not meet the condition. */
export async function endUnlinked(
  context: UploadContext,
  lock: Lock,
  changes: UploadChanges,
  cause: Cause,
  condition: RawBuilder<boolean> = sql`true`,
): Promise<boolean> {
  // Linking does not take the upload's lock. It sets attachment_id under the row lock that this update waits for.
  const ended = await context.db.transaction().execute(async (trx) => {
    const update = trx.updateTable('affix.uploads').set(changes).where('id', '=', lock.id)
    const rows = await update
      .where('state', '=', 'verified')
      .where('attachment_id', 'is', null)
      .where(condition)
      .returningAll()
      .execute()
    await recordEndings(context, trx, rows, cause)
    return rows[0]
  })
  if (!ended) return false
  lock.upload = ended
  await afterOutcome(context, ended, false)
  return true
}
