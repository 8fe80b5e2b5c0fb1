import { type RawBuilder, sql } from 'kysely'
import { PREPARED } from '../db/prepared.js'
import type { AttachmentRow, Db } from '../db/tables.js'
import { AffixError } from '../errors.js'
import { type Entity, entityOf, formatEntity } from '../input/entity.js'
import { quote } from '../input/text.js'

export interface ExternalKey {
  entity: Entity
  externalId: string
}

/** What is attached: a link has a URL, and a file has none. */
export interface Content {
  url: string | null
  sha256: string | null
  size?: number | null
}

type Holder = Content & Pick<AttachmentRow, 'entity_type' | 'entity_id' | 'external_id' | 'upload_id'>

/**
 * The query for one externalId, written to match the index attachments_by_external_id. "offset 0" keeps the planner
 * from making it a join over the whole index.
 */
export function withExternalId(
  id: RawBuilder<unknown>,
  entity: RawBuilder<unknown>,
): RawBuilder<AttachmentRow> {
  return sql`select * from affix.attachments a
    where a.external_id = ${id} and a.entity_type || '/' || a.entity_id = ${entity} offset 0`
}

/** Gives each key's attachment, in order, whether it is current, replaced, deleted or purged. */
export async function findByExternalIds(db: Db, keys: ExternalKey[]): Promise<(AttachmentRow | undefined)[]> {
  if (keys.length === 0) return []
  const ids = keys.map(({ externalId }) => externalId)
  const entities = keys.map(({ entity }) => formatEntity(entity))
  const { rows } = await sql<AttachmentRow & { place: number }>`${PREPARED}
    select w.place, found.* from unnest(${ids}::text[], ${entities}::text[]) with ordinality w (id, entity, place)
    cross join lateral (${withExternalId(sql`w.id`, sql`w.entity`)}) found`.execute(db)
  const byPlace = new Map(rows.map(({ place, ...row }) => [place, row]))
  return keys.map((_, index) => byPlace.get(index + 1))
}

/** Throws unless the content is what the attachment that has the id was made of. */
export function checkSameContent(holder: Holder, content: Content): void {
  const difference = findDifference(holder, content)
  if (difference === null) return
  // The error names nothing of the other attachment, which the caller may not be allowed to read.
  throw new AffixError(
    'external_id_conflict',
    `On ${formatEntity(entityOf(holder))} the externalId ${quote(holder.external_id ?? '')} already stands for ` +
      `${difference}. Give this one another externalId.`,
  )
}

function findDifference(holder: Holder, { url, sha256, size = null }: Content): string | null {
  const isLink = holder.upload_id === null
  if (isLink !== (url !== null)) return isLink ? 'a link' : 'a stored file'
  // A link need not have a digest, and the purge removes its URL.
  if (holder.sha256 !== null && sha256 !== null && holder.sha256 !== sha256) return 'other bytes'
  if (!isLink && size !== null && holder.size !== size) return 'other bytes'
  return holder.url !== null && holder.url !== url ? 'another URL' : null
}
