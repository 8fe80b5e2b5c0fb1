import { type RawBuilder, sql } from 'kysely'
import type { Retention } from '../config/values.js'
import type { AttachmentRow } from '../db/tables.js'
import { fromNow } from '../db/time.js'

/** The end of the longest period that still runs for the attachment, counted from its original date, if it has one. */
export function retainedUntil(retentions: Retention[], attachment: AttachmentRow): Date | null {
  const periods = retentions.filter(({ entityType }) => entityType === attachment.entity_type)
  const start = (attachment.original_created_at ?? attachment.created_at).getTime()
  const end = Math.max(0, ...periods.map(({ durationMs }) => start + durationMs))
  return end > Date.now() ? new Date(end) : null
}

export function isRetained(retentions: Retention[]): RawBuilder<boolean> {
  const running = retentions.map(
    ({ entityType, durationMs }) =>
      sql`(entity_type = ${entityType} and coalesce(original_created_at, created_at) > ${fromNow(-durationMs)})`,
  )
  return sql`(${sql.join([sql`false`, ...running], sql` or `)})`
}
