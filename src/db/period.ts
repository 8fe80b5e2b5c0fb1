import { type RawBuilder, sql } from 'kysely'
import { allOf, type Source } from './searches.js'
import type { Db } from './tables.js'

/** The rows in a block. It must match the indexes `events_by_period` and `attachments_by_period`. */
const BLOCK = 4096

export interface Period {
  since?: Date | null
  /** Only rows that were made before this time count. */
  until?: Date | null
}

/**
 * Conditions for the rows made in a period, with bounds on their positions, since lists go by position. Times do not
 * follow positions strictly: a transaction may be slow, and a clock may be set back. So each block of positions is
 * asked whether it holds such a row, which takes one look into an index.
 */
export async function periodConditions(
  db: Db,
  source: Source,
  { since, until }: Period,
): Promise<RawBuilder<boolean>[]> {
  if (!since && !until) return []
  const inPeriod = allOf([
    ...(since ? [sql`created_at >= ${since}`] : []),
    ...(until ? [sql`created_at < ${until}`] : []),
  ])
  const [table, position, size] = [sql.table(source.table), sql.ref(source.position), sql.lit(BLOCK)]
  const { rows } = await sql<{ first: number | null; last: number }>`
    select min(block) as first, max(block) as last
    from generate_series(0, (select max(${position}) from ${table}) / ${size}) block,
    lateral (select from ${table} where ${position} / ${size} = block and ${inPeriod} order by created_at limit 1) found
  `.execute(db)
  const [blocks] = rows
  if (blocks?.first == null) return [sql`false`]
  return [
    inPeriod,
    sql`${position} >= ${blocks.first * BLOCK} and ${position} < ${(blocks.last + 1) * BLOCK}`,
  ]
}
