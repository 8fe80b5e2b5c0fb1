import { z } from '@hono/zod-openapi'
import type { Attachment as AttachmentType, Receipt as ReceiptType } from '../attachments/attachment.js'
import { UPLOAD_STATES } from '../db/tables.js'
import { type AuditEvent, EVENT_TYPES } from '../events/event.js'
import type { Batch as BatchType } from '../uploads/batches/batch.js'
import type { Upload as UploadType } from '../uploads/upload.js'

// This folder holds the /v1 routes, with a subfolder for each resource. This file has the shapes of their answers. Each
// is tied to the type that the code returns, so the two cannot drift apart.

const id = z.uuid()
const time = z.iso.datetime()
const text = z.string().nullable()
const bytes = z.int().min(0)
const sha256 = z
  .string()
  .regex(/^[0-9a-f]{64}$/)
  .nullable()
const object = z.record(z.string(), z.unknown())

export const Attachment = z
  .object({
    id,
    entityType: z.string(),
    entityId: z.string(),
    field: text,
    version: z.int().min(1).nullable(),
    uploadId: id.nullable(),
    url: text,
    filename: text,
    contentType: text,
    size: bytes.nullable(),
    sha256,
    metadata: object,
    externalId: text,
    originalCreatedAt: time.nullable(),
    originalCreatedBy: text,
    hold: z.boolean(),
    createdBy: z.string(),
    createdAt: time,
    deletedAt: time.nullable(),
    purgedAt: time.nullable(),
  })
  .openapi('Attachment') satisfies z.ZodType<AttachmentType>

export const Receipt = z
  .object({ id, entityType: z.string(), entityId: z.string(), externalId: text })
  .openapi('Receipt', {
    description: "Stands for an attachment that has the sender's externalId, if the sender may not read it.",
  }) satisfies z.ZodType<ReceiptType>

const uploadFields = {
  id,
  state: z.enum(UPLOAD_STATES),
  offset: bytes,
  size: bytes.nullable(),
  filename: text,
  entityType: text,
  entityId: text,
  sha256,
  attachmentId: id.nullable(),
  error: z.object({ code: z.string(), detail: z.string() }).nullable(),
  chunkSize: bytes.nullable(),
  nextChunk: bytes.nullable(),
  createdAt: time,
  expiresAt: time.nullable(),
}

export const Upload = z.object(uploadFields).openapi('Upload') satisfies z.ZodType<UploadType>

export const Batch = z
  .object({
    id,
    state: z.enum(['open', 'completed', 'expired']),
    entityType: z.string(),
    entityId: z.string(),
    fields: z.array(z.string()),
    missing: z.array(z.string()),
    uploads: z.array(z.object({ ...uploadFields, field: text })),
    attachments: z.array(z.union([Attachment, Receipt])),
    createdAt: time,
    expiresAt: time.nullable(),
  })
  .openapi('Batch') satisfies z.ZodType<BatchType>

export const Event = z
  .object({
    id: z.string(),
    type: z.enum(EVENT_TYPES),
    createdAt: time,
    actor: z.string(),
    address: text,
    requestId: text,
    entityType: text,
    entityId: text,
    attachmentId: id.nullable(),
    uploadId: id.nullable(),
    batchId: id.nullable(),
    data: object,
  })
  .openapi('Event') satisfies z.ZodType<AuditEvent>

export function page(item: z.ZodType): z.ZodType {
  return z.object({ items: z.array(item), nextCursor: text })
}

export const entityParams = z.object({
  entityType: z.string().openapi({ example: 'invoice' }),
  entityId: z.string().openapi({ example: '42', description: 'Percent-encoded. It may hold slashes.' }),
})
