import { type SelectQueryBuilder, sql } from 'kysely'
import { type EntityFilter, isEntity, isWithin } from '../db/entity-filter.js'
import { type Page, type PageRequest, toPage } from '../db/page.js'
import type { AttachmentRow, Db, Tables } from '../db/tables.js'
import type { EntityPattern } from '../input/entity.js'
import { type Attachment, presentAttachment } from './attachment.js'

export interface AttachmentFilter extends EntityFilter {
  field?: string | null
  sha256?: string | null
  filename?: string | null
  since?: Date | null
  /** Lists the deleted ones instead of the current ones. */
  deleted?: boolean
  within: EntityPattern[] | null
}

type Query = SelectQueryBuilder<Tables, 'affix.attachments', AttachmentRow>

/**
 * A field's current version is its newest that is not deleted. A held version is listed beside it, so that nobody
 * can hide one by adding another. As a join, the look-up is one that Postgres can do once for all of a field's rows.
 */
function currentOrHeld(query: Query): Query {
  const newest = sql`(
    select version as current_version from affix.attachments later
    where (later.entity_type, later.entity_id, later.field) = (attachments.entity_type, attachments.entity_id, attachments.field)
      and later.deleted_at is null
    order by version desc limit 1)`
  return (query.leftJoinLateral(newest.as('newest'), (join) => join.onTrue()) as unknown as Query)
    .where('deleted_at', 'is', null)
    .where(sql<boolean>`(field is null or hold or version = current_version)`)
}

function attachments(db: Db): Query {
  return db.selectFrom('affix.attachments').selectAll().where('purged_at', 'is', null)
}

export function findAttachment(db: Db, id: string): Promise<AttachmentRow | undefined> {
  return attachments(db)
    .where('id', '=', id)
    .execute()
    .then((rows) => rows[0])
}

export async function findAttachments(db: Db, ids: string[]): Promise<AttachmentRow[]> {
  return ids.length === 0 ? [] : attachments(db).where('id', 'in', ids).orderBy('seq').execute()
}

/** The attachments that use an upload's bytes and are not deleted, oldest first. */
export function findUsesWithin(
  db: Db,
  uploadId: string,
  within: EntityPattern[],
  limit: number,
): Promise<AttachmentRow[]> {
  const query = attachments(db).where('upload_id', '=', uploadId).where('deleted_at', 'is', null)
  // "+ 0" keeps the planner on the index of uploads, rather than walking all attachments in order.
  return query.where(isWithin(within)).orderBy(sql`seq + 0`).limit(limit).execute()
}

export function listAttachments(
  db: Db,
  filter: AttachmentFilter,
  page: PageRequest,
): Promise<Page<Attachment>> {
  let query = attachments(db).where(isEntity(filter)).where(isWithin(filter.within))
  query = filter.deleted ? query.where('deleted_at', 'is not', null) : currentOrHeld(query)
  if (filter.field) query = query.where('field', '=', filter.field)
  if (filter.sha256) query = query.where('sha256', '=', filter.sha256)
  if (filter.filename) query = query.where('filename', '=', filter.filename)
  if (filter.since) query = query.where('created_at', '>=', filter.since)
  return readPage(query, page)
}

/** Every version of the attachment's field, deleted ones too. An attachment in no field is its own history. */
export function listVersions(db: Db, of: AttachmentRow, page: PageRequest): Promise<Page<Attachment>> {
  const ofEntity = attachments(db).where(isEntity({ entityType: of.entity_type, entityId: of.entity_id }))
  return readPage(
    of.field === null ? ofEntity.where('id', '=', of.id) : ofEntity.where('field', '=', of.field),
    page,
  )
}

async function readPage(query: Query, { limit, cursor }: PageRequest): Promise<Page<Attachment>> {
  const rest = cursor === null ? query : query.where('seq', '<', cursor)
  const rows = await rest
    .orderBy('seq', 'desc')
    .limit(limit + 1)
    .execute()
  return toPage(rows, limit, (row) => row.seq, presentAttachment)
}
