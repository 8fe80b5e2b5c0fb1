import { randomUUID } from 'node:crypto'
import { type Attachment, presentAttachment } from '../attachments/attachment.js'
import { findAttachments } from '../attachments/list.js'
import type { BatchRow, Db, Trx, UploadRow } from '../db/tables.js'
import { fromNow } from '../db/time.js'
import { AffixError } from '../errors.js'
import type { Entity } from '../input/entity.js'
import { quote } from '../input/text.js'
import type { UploadContext } from './context.js'
import type { Caller } from './limits.js'
import { presentUpload, type Upload } from './upload.js'

/** Several named files for one entity, attached together or not at all. */
export interface Batch {
  id: string
  state: BatchRow['state']
  entityType: string
  entityId: string
  fields: string[]
  /** Fields that still lack a complete file. */
  missing: string[]
  uploads: (Upload & { field: string | null })[]
  attachments: Attachment[]
  createdAt: string
  expiresAt: string | null
}

export function createBatch(
  context: UploadContext,
  entity: Entity,
  fields: string[],
  caller: Caller,
): Promise<BatchRow> {
  return context.db
    .insertInto('affix.batches')
    .values({
      id: randomUUID(),
      state: 'open',
      entity_type: entity.type,
      entity_id: entity.id,
      fields,
      owner: caller.owner,
      created_by: caller.cause.actor,
      expires_at: fromNow(context.settings.expireAfterMs),
    })
    .returningAll()
    .executeTakeFirstOrThrow()
}

export function findBatch(db: Db, id: string): Promise<BatchRow | undefined> {
  return db.selectFrom('affix.batches').selectAll().where('id', '=', id).executeTakeFirst()
}

export function lockBatch(trx: Trx, id: string): Promise<BatchRow> {
  return trx
    .selectFrom('affix.batches')
    .selectAll()
    .where('id', '=', id)
    .forNoKeyUpdate()
    .executeTakeFirstOrThrow()
}

/** The uploads that joined a batch, newest first. */
export function membersOf(db: Db, batchId: string): Promise<UploadRow[]> {
  return db
    .selectFrom('affix.uploads')
    .selectAll()
    .where('batch_id', '=', batchId)
    .orderBy('seq', 'desc')
    .execute()
}

/** Each field's file: the newest upload for it that has all its bytes. */
export function chooseFiles(
  batch: BatchRow,
  members: UploadRow[],
): { files: UploadRow[]; missing: string[] } {
  const whole = members.filter(({ state }) => state === 'verified' || state === 'received')
  const files = batch.fields.flatMap((field) => whole.find((upload) => upload.field === field) ?? [])
  return { files, missing: batch.fields.filter((field) => !files.some((upload) => upload.field === field)) }
}

export async function presentBatch(db: Db, batch: BatchRow): Promise<Batch> {
  const members = await membersOf(db, batch.id)
  const lastActive = Math.max(...[batch, ...members].map(({ expires_at }) => expires_at.getTime()))
  return {
    id: batch.id,
    state: batch.state,
    entityType: batch.entity_type,
    entityId: batch.entity_id,
    fields: batch.fields,
    missing: batch.state === 'completed' ? [] : chooseFiles(batch, members).missing,
    uploads: members.map((upload) => ({ ...presentUpload(upload), field: upload.field })),
    attachments: (await findAttachments(db, batch.attachment_ids)).map(presentAttachment),
    createdAt: batch.created_at.toISOString(),
    expiresAt: batch.state === 'open' ? new Date(lastActive).toISOString() : null,
  }
}

export function checkNotExpired(batch: BatchRow): void {
  if (batch.state === 'expired') {
    throw new AffixError(
      'batch_expired',
      'The batch stood idle for too long and expired with its files. Start a new one.',
    )
  }
}

/** Holds the batch's row to the end of the transaction, so that no upload can join behind its completion. */
export async function checkJoinable(trx: Trx, batchId: string, field: string | null): Promise<void> {
  const batch = await lockBatch(trx, batchId)
  checkNotExpired(batch)
  if (batch.state === 'completed')
    throw new AffixError('batch_closed', 'The batch is complete. Start a new one.')
  if (field === null || !batch.fields.includes(field)) {
    const fault =
      field === null ? 'An upload in a batch needs a field' : `The batch has no field ${quote(field)}`
    throw new AffixError('invalid_request', `${fault}. Its fields are ${batch.fields.map(quote).join(', ')}.`)
  }
}
