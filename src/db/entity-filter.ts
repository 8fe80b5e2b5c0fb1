import { type RawBuilder, sql } from 'kysely'
import type { EntityPattern } from '../input/entity.js'

export interface EntityFilter {
  entityType?: string | null
  entityId?: string | null
}

/** A condition on the `entity_type` and `entity_id` of the table being queried. */
export function isEntity({ entityType, entityId }: EntityFilter): RawBuilder<boolean> {
  const conditions = [
    entityType == null ? sql`true` : sql`entity_type = ${entityType}`,
    entityId == null ? sql`true` : sql`entity_id = ${entityId}`,
  ]
  return sql`(${sql.join(conditions, sql` and `)})`
}

/** True for rows whose entity one of the patterns covers. Null patterns also let rows with no entity through. */
export function isWithin(patterns: EntityPattern[] | null): RawBuilder<boolean> {
  if (patterns === null) return sql`true`
  const isSingle = ({ type, id }: EntityPattern): boolean => type !== null && id !== null
  const covered = patterns
    .filter((pattern) => !isSingle(pattern))
    .map(({ type, id }) => isEntity({ entityType: type, entityId: id }))
  // There may be thousands of single entities, so they go in as two arrays.
  const singles = patterns.filter(isSingle)
  const [types, ids] = [singles.map(({ type }) => type), singles.map(({ id }) => id)]
  if (singles.length > 0)
    covered.push(sql`(entity_type, entity_id) in (select * from unnest(${types}::text[], ${ids}::text[]))`)
  return sql`(entity_type is not null and (${sql.join([sql`false`, ...covered], sql` or `)}))`
}
