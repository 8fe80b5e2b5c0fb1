import { sql } from 'kysely'
import { lockEntities } from '../../attachments/lock.js'
import type { BatchRow, Trx, UploadRow, UploadState } from '../../db/tables.js'
import { AffixError } from '../../errors.js'
import { type Cause, SWEEP } from '../../events/event.js'
import { recordEvents } from '../../events/record.js'
import { entityOf } from '../../input/entity.js'
import { quote } from '../../input/text.js'
import type { UploadContext } from '../context.js'
import { afterOutcome, type Ending, ending, recordEndings } from '../ending/end-upload.js'
import { finish } from '../finishing/finish.js'
import { type Caller, checkWithinLimits } from '../limits.js'
import { healCopies } from '../linking/heal-damaged-copy.js'
import { type Attached, afterAttaching, attachWithin } from '../linking/link-upload.js'
import { IS_UNLOCKED } from '../locking/instance-lease.js'
import { descriptionOf } from '../upload.js'
import { checkNotExpired, chooseFiles, latestFor, lockBatch, membersOf } from './batch.js'

/** Attaches every field's file in one transaction. Asked again, it changes nothing. */
export async function completeBatch(
  context: UploadContext,
  seen: BatchRow,
  caller: Caller,
): Promise<BatchRow> {
  if (seen.state === 'open') await finishFiles(context, seen, caller)
  const entity = entityOf(seen)
  const attached: Attached[] = []
  const { batch, spare } = await context.db.transaction().execute(async (trx) => {
    await lockEntities(trx, [entity])
    const batch = await lockBatch(trx, seen.id)
    checkNotExpired(batch)
    if (batch.state === 'completed') return { batch, spare: [] }
    const files = requireFiles(batch, await membersOf(trx, batch.id), ['verified'])
    checkDistinctIds(files)
    for (const upload of files) {
      checkWithinLimits(context, upload, caller)
      attached.push(
        await attachWithin(context, trx, upload.id, { ...descriptionOf(upload), entity }, caller.cause),
      )
    }
    const attachmentIds = attached.map(({ attachment }) => attachment.id)
    const spare = await endUnattached(context, trx, batch, 'terminated', caller.cause)
    const data = { fields: batch.fields, attachmentIds }
    if (attached.some(({ created, upload }) => created || !upload.origin?.externalId)) {
      await recordEvents(context, trx, [
        { type: 'batch.completed', cause: caller.cause, entity, batchId: batch.id, data },
      ])
    }
    return { batch: await close(trx, batch, 'completed', attachmentIds), spare }
  })
  for (const result of attached) await afterAttaching(context, result)
  for (const upload of spare) await afterOutcome(context, upload, upload.sha256 === null)
  return batch
}

/** A batch is abandoned when neither it nor any of its uploads has been active within the expiry time. */
export const IS_ABANDONED = sql<boolean>`state = 'open' and expires_at < now() and not exists (
  select from affix.uploads where batch_id = batches.id and (uploads.expires_at >= now() or not ${IS_UNLOCKED}))`

/** Expires an abandoned batch with its uploads. Returns false if it turns out to be in use, or closed. */
export async function expireBatch(context: UploadContext, id: string): Promise<boolean> {
  const ended = await context.db.transaction().execute(async (trx) => {
    const batch = await lockBatch(trx, id)
    const due = await trx
      .selectFrom('affix.batches')
      .select('id')
      .where('id', '=', id)
      .where(IS_ABANDONED)
      .execute()
    if (due.length === 0) return null
    const uploads = await endUnattached(context, trx, batch, 'expired', SWEEP)
    const data = { fields: batch.fields }
    await recordEvents(context, trx, [
      { type: 'batch.expired', cause: SWEEP, entity: entityOf(batch), batchId: id, data },
    ])
    await close(trx, batch, 'expired', [])
    return uploads
  })
  for (const upload of ended ?? []) await afterOutcome(context, upload, upload.sha256 === null)
  return ended !== null
}

/** Verifies the files that have all their bytes but were not completed one by one. */
async function finishFiles(context: UploadContext, batch: BatchRow, caller: Caller): Promise<void> {
  for (const upload of requireFiles(batch, await membersOf(context.db, batch.id))) {
    if (upload.state === 'received')
      await context.locks.with(upload.id, (lock) => finish(context, lock, caller))
    // Finishing repairs the entity's damaged copies too, but a file that was verified earlier may have waited for days.
    else await healCopies(context, upload, { ...upload, entity: entityOf(batch) }, caller.cause)
  }
}

function requireFiles(batch: BatchRow, members: UploadRow[], states?: UploadState[]): UploadRow[] {
  const { files, missing } = chooseFiles(batch, members, states)
  if (missing.length === 0) return files
  const reasons = missing.flatMap((field) => {
    const upload = latestFor(field, members)
    if (!upload) return []
    const why = upload.error ? ` (${upload.error.code})` : ''
    return `The latest upload for ${quote(field)}, ${upload.id}, is ${upload.state}${why}. `
  })
  throw new AffixError(
    'batch_incomplete',
    `The batch has no complete file for ${missing.map(quote).join(', ')}. ${reasons.join('')}Upload and complete each, then ask again.`,
    { members: { missing } },
  )
}

/** Refuses two files with one externalId: the second would pass for a repeat, and its field would stay empty. */
function checkDistinctIds(files: UploadRow[]): void {
  const ids = files.flatMap(({ origin }) => origin?.externalId ?? [])
  const twice = ids.find((id, index) => ids.indexOf(id) < index)
  if (twice === undefined) return
  throw new AffixError(
    'external_id_conflict',
    `Two files of the batch have the externalId ${quote(twice)}. Upload one of them again under another.`,
  )
}

/**
 * Ends the batch's unattached uploads. Their locks are cleared, so a request that still writes to one cannot commit.
 */
async function endUnattached(
  context: UploadContext,
  trx: Trx,
  batch: BatchRow,
  state: Ending,
  cause: Cause,
): Promise<UploadRow[]> {
  const ended = await trx
    .updateTable('affix.uploads')
    .set(ending(state))
    .where('batch_id', '=', batch.id)
    .where('attachment_id', 'is', null)
    .where('state', 'in', ['receiving', 'received', 'verified'])
    .returningAll()
    .execute()
  await recordEndings(context, trx, ended, cause)
  return ended
}

function close(
  trx: Trx,
  batch: BatchRow,
  state: BatchRow['state'],
  attachmentIds: string[],
): Promise<BatchRow> {
  const update = trx.updateTable('affix.batches').set({ state, attachment_ids: attachmentIds })
  return update.where('id', '=', batch.id).returningAll().executeTakeFirstOrThrow()
}
