import type { EventRow } from '../db/tables.js'

export const EVENT_TYPES = [
  'attachment.created',
  'attachment.downloaded',
  'attachment.deleted',
  'attachment.restored',
  'attachment.held',
  'attachment.released',
  'attachment.purged',
  'attachment.healed',
  'upload.verified',
  'upload.rejected',
  'upload.expired',
  'upload.terminated',
  'batch.completed',
  'batch.expired',
] as const

export type EventType = (typeof EVENT_TYPES)[number]

/** Who caused a change, and through which request. */
export interface Cause {
  actor: string
  address: string | null
  requestId: string | null
}

export const SWEEP: Cause = { actor: 'affix:sweep', address: null, requestId: null }

/** One row of the audit trail. */
export interface AuditEvent {
  id: string
  type: EventType
  createdAt: string
  actor: string
  address: string | null
  requestId: string | null
  entityType: string | null
  entityId: string | null
  attachmentId: string | null
  uploadId: string | null
  batchId: string | null
  data: Record<string, unknown>
}

export function presentEvent(row: EventRow): AuditEvent {
  return {
    id: String(row.id),
    type: row.type as EventType,
    createdAt: row.created_at.toISOString(),
    actor: row.actor,
    address: row.address,
    requestId: row.request_id,
    entityType: row.entity_type,
    entityId: row.entity_id,
    attachmentId: row.attachment_id,
    uploadId: row.upload_id,
    batchId: row.batch_id,
    data: row.data,
  }
}
