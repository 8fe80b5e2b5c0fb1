// This folder has the /v1/uploads routes. This file lists, shows and ends uploads. chunks.ts takes their bytes over
// plain HTTP, and microsoft.ts has the dialects of Logic Apps and Dataverse.

import { z } from '@hono/zod-openapi'
import { listScope, may, mayChange } from '../../access/rules.js'
import { UPLOAD_STATES } from '../../db/tables.js'
import { AffixError } from '../../errors.js'
import { type Call, callerOf, json, type Reply } from '../../http/call.js'
import { uploadFor } from '../../http/lookup.js'
import { answers, idParams } from '../../http/routing/openapi.js'
import type { Route } from '../../http/routing/route.js'
import { entityOf, parseEntityId, parseEntityType } from '../../input/entity.js'
import { terminate } from '../../uploads/ending/end-upload.js'
import { findOwnAttachment } from '../../uploads/linking/own-attachment.js'
import { listUploads } from '../../uploads/list.js'
import { presentUpload } from '../../uploads/upload.js'
import { shownToSender } from '../attachments/shown-to-sender.js'
import { pageOf, parseQuery } from '../parsing/named-values.js'
import { entityFields, flag, pageFields } from '../parsing/value-schemas.js'
import { Attachment, page, Receipt, Upload } from '../schemas.js'
import { startUpload } from './chunks.js'

const tags = ['Uploads']
const request = { params: idParams }

const ListQuery = z.object({
  state: z
    .preprocess(
      (value) =>
        String(value)
          .split(',')
          .map((state) => state.trim().toLowerCase()),
      z.array(z.enum(UPLOAD_STATES)),
    )
    .optional()
    .openapi({ description: 'One state, or several with commas.', param: { explode: false } }),
  linked: flag.optional().openapi({ description: 'Whether the upload has an attachment.' }),
  ...entityFields,
  ...pageFields,
})

async function list(call: Call): Promise<Reply> {
  const { principal, services } = call
  const query = parseQuery(call, ListQuery)
  const entity = { entityType: parseEntityType(query.entityType), entityId: parseEntityId(query.entityId) }
  const named = entity.entityType && entity.entityId ? { type: entity.entityType, id: entity.entityId } : null
  const mayRead = await may(principal, 'read', named)
  const within = await listScope(
    principal,
    mayRead || !principal.actions.includes('upload') ? 'read' : 'upload',
    entity,
  )
  const viewer = within && {
    owner: principal.owner,
    within,
    mayRead,
    uploadsTo: principal.entities.upload ?? [],
  }
  return json(
    await listUploads(
      services.db,
      { ...entity, states: query.state, linked: query.linked, viewer },
      pageOf(query),
    ),
  )
}

async function remove(call: Call): Promise<Reply> {
  const { services } = call
  const { id } = await uploadFor(call, 'change')
  if (await services.locks.with(id, (lock) => terminate(services, lock, callerOf(call).cause)))
    return { status: 204 }
  throw new AffixError(
    'upload_in_use',
    'An attachment uses this upload. Delete the attachment; the purge then frees the bytes.',
  )
}

/** Lets a caller that may only upload learn what its own upload became. */
async function attachmentOf(call: Call): Promise<Reply> {
  const upload = await uploadFor(call, 'see')
  const row = await findOwnAttachment(call.services.db, upload)
  const action = (await mayChange(call.principal, upload)) ? 'upload' : 'read'
  if (row && (await may(call.principal, action, entityOf(row)))) return json(await shownToSender(call, row))
  throw new AffixError('not_found', `The upload is ${upload.state} and has no attachment.`)
}

export const uploadRoutes: Route[] = [
  {
    path: '/v1/uploads',
    operations: {
      GET: {
        describe: {
          tags,
          operationId: 'listUploads',
          summary: 'List uploads',
          request: { query: ListQuery },
          responses: answers({ 200: ['A page, newest first.', page(Upload)] }),
        },
        handle: list,
      },
      POST: startUpload,
    },
  },
  {
    path: '/v1/uploads/{id}',
    operations: {
      GET: {
        describe: {
          tags,
          operationId: 'getUpload',
          summary: "Get an upload's progress or outcome",
          request,
          responses: answers({ 200: ['The upload.', Upload] }),
        },
        handle: async (call) => json(presentUpload(await uploadFor(call, 'see'))),
      },
      DELETE: {
        describe: {
          tags,
          operationId: 'deleteUpload',
          summary: 'End an upload that has no attachment, and free its bytes',
          request,
          responses: answers({ 204: ['Ended.'] }),
        },
        handle: remove,
      },
    },
  },
  {
    path: '/v1/uploads/{id}/attachment',
    operations: {
      GET: {
        describe: {
          tags,
          operationId: 'getUploadAttachment',
          summary: 'Get the attachment that an upload made',
          request,
          responses: answers({ 200: ['The attachment.', z.union([Attachment, Receipt])] }),
        },
        handle: attachmentOf,
      },
    },
  },
]
