import { sql } from 'kysely'
import { describe, expect, test } from 'vitest'
import { connect } from '../../src/db/connection.js'
import { has } from '../support/parts.js'
import { startPgBouncer } from '../support/pgbouncer.js'
import { createDatabase, query } from '../support/postgres.js'
import { onCleanup } from '../support/processes.js'

const TIMEOUT_MS = 1500
const ENDLESS = 'select pg_sleep(600)'

async function direct() {
  const url = await createDatabase()
  return { url, postgresUrl: url }
}

const WAYS = {
  'straight to Postgres': direct,
  ...(has('pgbouncer') && {
    'through PgBouncer in transaction mode': () => startPgBouncer('transaction', 4),
  }),
}

describe.each(Object.keys(WAYS))('%s', async (way) => {
  const { url, postgresUrl } = await WAYS[way]()
  const db = connect({ connectionString: url }, TIMEOUT_MS)
  onCleanup(() => db.destroy())
  const running = async () =>
    (
      await query(postgresUrl, "select from pg_stat_activity where state = 'active' and query = $1", [
        ENDLESS,
      ])
    ).length
  const limitOf = async (on) => (await sql`show statement_timeout`.execute(on)).rows[0].statement_timeout

  test('a query that is given up stops in Postgres, in a transaction or not', async () => {
    const endless = (on) => sql.raw(ENDLESS).execute(on)
    const outcomes = Promise.allSettled([endless(db), db.transaction().execute(endless)])
    await expect.poll(running).toBe(2)
    for (const { reason } of await outcomes) expect(reason.code).toBe('database_unavailable')
    await expect.poll(running).toBe(0)
    expect((await sql`select 1 as one`.execute(db)).rows).toEqual([{ one: 1 }])
  })

  test('Postgres keeps the limit too, but never in a session that others share', async () => {
    expect(await db.transaction().execute(limitOf)).toBe(`${TIMEOUT_MS}ms`)
    expect(await limitOf(db)).toBe(url === postgresUrl ? `${TIMEOUT_MS}ms` : '0')
  })
})
