import { type RawBuilder, sql } from 'kysely'

/** Deadlines are set and judged by the clock of Postgres, the one clock that all instances share. */
export function fromNow(ms: number): RawBuilder<Date> {
  return sql`(now() + ${ms}::float8 * interval '1 millisecond')`
}
