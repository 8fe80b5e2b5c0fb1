import { sql } from 'kysely'
import type { Db } from '../db/tables.js'

/**
 * For a database that has lost some of its past. Spares the bytes of every upload that it would remove unasked,
 * although they may have become worth keeping in that time. Unfinished uploads are also made due, since writing
 * on could overwrite a finished file. Gives the number of uploads spared.
 */
export async function spareUploads(trx: Db, storeName: string, untilSeq: number | null): Promise<number> {
  const isShared = sql`store = ${storeName} and (${untilSeq}::bigint is null or seq <= ${untilSeq})`
  // The sweep finishes these, to the outcome that they had before.
  const willFinish = sql`(state = 'received' and auto_finish)`
  const { numAffectedRows } = await sql`
    insert into affix.spared_uploads
    select id from affix.uploads where ${isShared} and bytes <> 'freed' and not ${willFinish} and not exists (
      select from affix.attachments where upload_id = uploads.id and deleted_at is null)
    on conflict do nothing`.execute(trx)
  await sql`update affix.uploads set expires_at = least(expires_at, now() - interval '1 second'), tidied = true
    where ${isShared} and state in ('receiving', 'received') and not ${willFinish}`.execute(trx)
  return Number(numAffectedRows)
}

export async function isSpared(db: Db, uploadId: string): Promise<boolean> {
  const { rows } = await sql`select from affix.spared_uploads where upload_id = ${uploadId}`.execute(db)
  return rows.length > 0
}
