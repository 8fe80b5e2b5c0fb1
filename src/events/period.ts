import { type RawBuilder, sql } from 'kysely'
import { allOf } from '../db/searches.js'
import type { Db } from '../db/tables.js'

/** As in the index `events_by_time`. */
const BLOCK = 4096

export interface Period {
  since?: Date | null
  /** Before this time. */
  until?: Date | null
}

/**
 * Conditions for the events of a period, with bounds on their ids, since lists go by id. Times do not follow ids
 * strictly: a transaction may be slow, and a clock may be set back. So each block of ids is asked whether it holds
 * such an event, which takes one look into an index.
 */
export async function periodConditions(db: Db, { since, until }: Period): Promise<RawBuilder<boolean>[]> {
  if (!since && !until) return []
  const inPeriod = allOf([
    ...(since ? [sql`created_at >= ${since}`] : []),
    ...(until ? [sql`created_at < ${until}`] : []),
  ])
  const blockOfId = sql`id / ${sql.lit(BLOCK)}`
  const { rows } = await sql<{ first: number | null; last: number }>`
    select min(block) as first, max(block) as last
    from generate_series(0, (select max(id) from affix.events) / ${sql.lit(BLOCK)}) block,
    lateral (select from affix.events where ${blockOfId} = block and ${inPeriod} order by created_at limit 1) found
  `.execute(db)
  const [blocks] = rows
  if (blocks?.first == null) return [sql`false`]
  return [inPeriod, sql`id >= ${blocks.first * BLOCK} and id < ${(blocks.last + 1) * BLOCK}`]
}
