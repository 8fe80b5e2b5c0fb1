import { sql } from 'kysely'
import { PREPARED } from '../db/prepared.js'
import type { Trx } from '../db/tables.js'
import { type Entity, formatEntity } from '../input/entity.js'

/**
 * Every change to an entity's attachments holds this lock, taken before any row lock. It is what gives one attachment
 * for two racing copies, and versions with no gap or tie. The keys are sorted, so that two transactions cannot
 * deadlock.
 */
export async function lockEntities(trx: Trx, entities: Entity[]): Promise<void> {
  const keys = [...new Set(entities.map((entity) => `affix:${formatEntity(entity)}`))].sort()
  if (keys.length === 0) return
  await sql`${PREPARED} select pg_advisory_xact_lock(hashtextextended(key, 0)) from unnest(${keys}::text[]) as key`.execute(
    trx,
  )
}
