import { setTimeout as sleep } from 'node:timers/promises'
import { sql } from 'kysely'
import { type EntityFilter, isEntity, isWithin } from '../db/entity-filter.js'
import { type Page, type PageRequest, toPage } from '../db/page.js'
import type { Db } from '../db/tables.js'
import { AffixError } from '../errors.js'
import type { EntityPattern } from '../input/entity.js'
import { type AuditEvent, type EventType, presentEvent } from './event.js'

const LONGEST_WAIT_MS = 8_000

export interface EventFilter extends EntityFilter {
  attachmentId?: string | null
  type?: EventType | null
  since?: Date | null
  /** Before this time. */
  until?: Date | null
  /** Read forward from this id, oldest first. Otherwise the newest come first. */
  after?: number | null
  within: EntityPattern[] | null
}

export async function listEvents(db: Db, filter: EventFilter, page: PageRequest): Promise<Page<AuditEvent>> {
  let query = db
    .selectFrom('affix.events')
    .selectAll()
    .where(isEntity(filter))
    .where(isWithin(filter.within))
    .limit(page.limit + 1)
  if (filter.attachmentId) query = query.where('attachment_id', '=', filter.attachmentId)
  if (filter.type) query = query.where('type', '=', filter.type)
  if (filter.since) query = query.where('created_at', '>=', filter.since)
  if (filter.until) query = query.where('created_at', '<', filter.until)
  if (filter.after != null) {
    query = query
      .where('id', '>', page.cursor ?? filter.after)
      .where('id', '<=', await settledId(db))
      .orderBy('id')
  } else {
    query = (page.cursor === null ? query : query.where('id', '<', page.cursor)).orderBy('id', 'desc')
  }
  return toPage(await query.execute(), page.limit, (row) => row.id, presentEvent)
}

/**
 * An id below which no event can still appear. Ids are drawn before the commit, so a lower one may become
 * visible after a higher one, and a reader that had moved past it would miss it. A writer locks the table
 * before it draws an id; so take the highest id, then wait out those who hold that lock. Writers never wait.
 */
async function settledId(db: Db): Promise<number> {
  const highest = await db.selectFrom('affix.events').select('id').orderBy('id', 'desc').limit(1).execute()
  const deadline = Date.now() + LONGEST_WAIT_MS
  let writers = await openWriters(db)
  while (writers.length > 0) {
    if (Date.now() > deadline) {
      throw new AffixError(
        'database_unavailable',
        'A transaction that wrote an event is still open. Try again.',
      )
    }
    await sleep(10)
    const current = await openWriters(db)
    writers = writers.filter((writer) => current.includes(writer))
  }
  return highest[0]?.id ?? 0
}

async function openWriters(db: Db): Promise<string[]> {
  const { rows } = await sql<{ virtualtransaction: string }>`
    select virtualtransaction from pg_locks
    where relation = 'affix.events'::regclass and mode = 'RowExclusiveLock'
      and database = (select oid from pg_database where datname = current_database())`.execute(db)
  return rows.map((row) => row.virtualtransaction)
}
