import { sql } from 'kysely'
import type { Db } from '../../src/db/tables.js'
import { query } from './postgres.js'

/** When the `n`th row of a table was made. */
export const timeOf = (n: number) => new Date(Date.UTC(2020, 0, 1) + n * 60_000)

/**
 * Fills the three large tables with `total` rows each, in the shape that misleads a planner. The oldest fifth is of the
 * type `retired`, and holds every failed upload, every hold, field and deletion, and all that `subject:importer` sent. The rest are
 * invoices, with a rare `case` among them. The uploads have no bytes in the store.
 */
export async function fillDatabase(url: string, total: number) {
  const rows = `(
    select n, n <= ${total / 5} as old, md5('u' || n)::uuid as upload, md5('a' || n)::uuid as attachment,
      case when n <= ${total / 5} then 'retired' when n % 5000 = 1 then 'case' else 'invoice' end as type,
      (n % ${total / 10})::text as entity, timestamptz '${timeOf(0).toISOString()}' + n * interval '1 minute' as at,
      case when n > ${total / 5} then 'verified' when n % 5 = 0 then 'expired' when n % 1000 = 2 then 'rejected'
        when n % 1000 = 3 then 'receiving' when n % 1000 = 4 then 'received' else 'verified' end as state,
      n <= ${total / 5} and n % 1000 in (3, 6) as loose
    from generate_series(1, ${total}) n) rows`
  await query(
    url,
    `insert into affix.uploads (id, state, protocol, auto_finish, committed, entity_type, entity_id, attachment_id,
       metadata, digests, store, owner, created_by, created_at, expires_at)
     select upload, state, 'chunks', false, 10, case when not loose then type end, case when not loose then entity end,
       case when state = 'verified' and not loose then attachment end, '{}', '{}', 'disk',
       case when old and n % 2 = 1 then 'subject:importer' when n % 100 = 6 then 'subject:ann' else 'key:erp' end,
       'someone', at, case when state in ('receiving', 'received') then now() + interval '1 day' else at end
     from ${rows};
     insert into affix.attachments (id, entity_type, entity_id, filename, sha256, metadata, created_by, created_at,
       field, version, deleted_at)
     select attachment, type, entity, 'scan-' || n || '.pdf', md5(n::text), '{}', 'someone', at,
       case when old and n % 2 = 0 then 'contract' end, case when old and n % 2 = 0 then n end,
       case when old and n % 100 = 8 then now() end
     from ${rows};
     insert into affix.events (type, created_at, actor, entity_type, entity_id, attachment_id, upload_id, data)
     select case when old and n % 2 = 0 then 'attachment.held' else 'attachment.created' end, at, 'someone',
       case when not loose then type end, case when not loose then entity end, attachment, upload, '{}'
     from ${rows};
     analyze affix.uploads, affix.attachments, affix.events`,
  )
}

/** Runs `work` in a transaction, and counts the rows and index entries that Postgres read for it. */
export function withRowsRead<T>(db: Db, work: (trx: Db) => Promise<T>, setting = 'enable_seqscan = off') {
  return db.transaction().execute(async (trx) => {
    await sql`set local ${sql.raw(setting)}`.execute(trx)
    const count = async () => {
      const { rows } = await sql<{ read: number }>`
        select sum(pg_stat_get_xact_tuples_returned(oid))::bigint as read from pg_class
        where relnamespace = 'affix'::regnamespace`.execute(trx)
      return rows[0].read
    }
    const before = await count()
    const result = await work(trx)
    return { result, read: (await count()) - before }
  })
}
