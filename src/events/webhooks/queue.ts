import { randomUUID } from 'node:crypto'
import { sql } from 'kysely'
import type { Db } from '../../db/tables.js'
import { fromNow } from '../../db/time.js'
import type { AuditEvent, EventType } from '../event.js'
import type { Outbox } from '../record.js'

// graphile-worker's queue, through its SQL functions and its `jobs` view. A job's key is its event's id.

export const SCHEMA = 'affix_worker'
export const TASK = 'webhook'

/**
 * graphile-worker waits e^n seconds after the nth failure, and at most e^10. This many attempts span almost four days.
 */
const ATTEMPTS = 25
const HAS_GIVEN_UP = sql<boolean>`(job.attempts >= job.max_attempts and job.locked_at is null)`

/** A message is fixed when it is queued, so that every attempt sends the same id and the same bytes. */
export interface Message {
  id: string
  body: string
}

export function outboxFor(types: Set<EventType>): Outbox {
  return {
    async enqueue(trx, events) {
      const jobs = events
        .filter((event) => types.has(event.type))
        .map((event) => ({
          identifier: TASK,
          payload: messageOf(event),
          max_attempts: ATTEMPTS,
          job_key: event.id,
        }))
      if (jobs.length === 0) return
      await sql`select count(*) from affix_worker.add_jobs(array(
        select json_populate_recordset(null::affix_worker.job_spec, ${JSON.stringify(jobs)})))`.execute(trx)
    },
  }
}

function messageOf(event: AuditEvent): Message {
  // This is not the event's id, which another database, or a restored copy of this one, gives to another event.
  const id = `msg_${randomUUID().replaceAll('-', '')}`
  return { id, body: JSON.stringify({ type: event.type, timestamp: event.createdAt, data: event }) }
}

export async function queueExists(db: Db): Promise<boolean> {
  const { rows } = await sql`select from pg_views where (schemaname, viewname) = (${SCHEMA}, 'jobs')`.execute(
    db,
  )
  return rows.length > 0
}

/** Frees the jobs of workers that died in a delivery. graphile-worker alone would wait four hours. */
export async function unlockAbandoned(db: Db, afterMs: number): Promise<void> {
  await sql`select affix_worker.force_unlock_workers(array_agg(distinct locked_by)) from affix_worker.jobs
    where locked_at < ${fromNow(-afterMs)} having count(*) > 0`.execute(db)
}

export interface Backlog {
  pending: number
  /** The webhooks that are out of attempts. */
  failed: number
  oldestPendingSeconds: number
}

export async function readBacklog(db: Db): Promise<Backlog> {
  const { rows } = await sql<Backlog>`
    select count(*) filter (where not ${HAS_GIVEN_UP}) as pending, count(*) filter (where ${HAS_GIVEN_UP}) as failed,
      coalesce(date_part('epoch', now() - min(created_at) filter (where not ${HAS_GIVEN_UP})), 0) as "oldestPendingSeconds"
    from affix_worker.jobs job`.execute(db)
  return rows[0] as Backlog
}

/** A webhook that was tried and has not arrived. */
export interface Failure {
  eventId: string
  type: EventType
  entityType: string | null
  entityId: string | null
  createdAt: Date
  attempts: number
  /** Null once it is out of attempts. */
  nextAttemptAt: Date | null
  error: string | null
}

/** Lists the failures oldest first, reading a page at a time. */
export async function* listFailures(db: Db): AsyncGenerator<Failure> {
  for (let after = 0; ; ) {
    const { rows } = await sql<Failure & { position: number }>`
      select job.id as position, job.key as "eventId", event.type, event.entity_type as "entityType",
        event.entity_id as "entityId", event.created_at as "createdAt", job.attempts,
        case when not ${HAS_GIVEN_UP} then job.run_at end as "nextAttemptAt", job.last_error as error
      from affix_worker.jobs job join affix.events event on event.id = job.key::bigint
      where (job.last_error is not null or ${HAS_GIVEN_UP}) and job.id > ${after}
      order by job.id limit 1000`.execute(db)
    if (rows.length === 0) return
    for (const { position, ...failure } of rows) {
      after = position
      yield failure
    }
  }
}

/**
 * Gives failures a full new set of attempts, or drops them: those of the given events, or all. One that is being
 * delivered at this moment is left alone. Returns the ids of their events.
 */
export async function settleFailures(
  db: Db,
  action: 'replay' | 'discard',
  eventIds: string[] | 'all',
): Promise<string[]> {
  const ids = sql`array(select id from affix_worker.jobs job where (last_error is not null or ${HAS_GIVEN_UP})
    and ${eventIds === 'all' ? sql`true` : sql`key = any(${eventIds}::text[])`})`
  const settled =
    action === 'replay'
      ? sql`affix_worker.reschedule_jobs(${ids}, run_at => now(), attempts => 0)`
      : sql`affix_worker.complete_jobs(${ids})`
  const { rows } = await sql<{ key: string }>`select key from ${settled}`.execute(db)
  return rows.map((row) => row.key)
}
