// This folder keeps the audit trail. This file writes an event in the transaction of the change that it describes, and
// queues its webhook there too.

import { sql } from 'kysely'
import { PREPARED } from '../db/prepared.js'
import type { Db, EventRow, Trx } from '../db/tables.js'
import type { Entity } from '../input/entity.js'
import { type AuditEvent, type Cause, type EventType, presentEvent } from './event.js'

/** Passes events on to other systems. */
export interface Outbox {
  /** Runs in the events' own transaction, so that an event is queued if and only if it happened. */
  enqueue(trx: Trx, events: AuditEvent[]): Promise<void>
}

export interface EventContext {
  db: Db
  outbox: Outbox | null
}

export interface NewEvent {
  type: EventType
  cause: Cause
  entity: Entity | null
  attachmentId?: string | null
  uploadId?: string | null
  batchId?: string | null
  data: Record<string, unknown>
}

export async function recordEvents(context: EventContext, trx: Trx, events: NewEvent[]): Promise<void> {
  if (events.length === 0) return
  const rows = events.map(({ type, cause, entity, attachmentId, uploadId, batchId, data }) => ({
    type,
    actor: cause.actor,
    address: cause.address,
    request_id: cause.requestId,
    entity_type: entity?.type,
    entity_id: entity?.id,
    attachment_id: attachmentId,
    upload_id: uploadId,
    batch_id: batchId,
    data: { ...data, actorKind: cause.actorKind },
  }))
  const columns = sql`type, actor, address, request_id, entity_type, entity_id, attachment_id, upload_id, batch_id, data`
  const inserted = await sql<EventRow>`${PREPARED}
    insert into affix.events (${columns})
    select ${columns} from json_populate_recordset(null::affix.events, ${JSON.stringify(rows)})
    ${context.outbox ? sql`returning *` : sql``}`.execute(trx)
  await context.outbox?.enqueue(trx, inserted.rows.map(presentEvent))
}
