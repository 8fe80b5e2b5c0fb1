// This folder has the routes on attachments that exist: listing, downloading, deleting, restoring and holding them.

import { z } from '@hono/zod-openapi'
import { listScope, may, requireAdmin } from '../../access/rules.js'
import { presentAttachment } from '../../attachments/attachment.js'
import {
  deleteAttachment,
  holdAttachment,
  releaseAttachment,
  restoreAttachment,
} from '../../attachments/change.js'
import { type AttachmentFilter, listAttachments, listVersions } from '../../attachments/list.js'
import { type Call, callerOf, json, type Reply } from '../../http/call.js'
import { attachmentFor } from '../../http/lookup.js'
import { answers, idParams } from '../../http/routing/openapi.js'
import type { Operation, Route } from '../../http/routing/route.js'
import { parseField } from '../../input/description.js'
import { parseDigests } from '../../input/digests.js'
import { entityOf, parseEntityId, parseEntityType } from '../../input/entity.js'
import { parseExternalId } from '../../input/external-origin.js'
import { optional } from '../../input/text.js'
import { pageOf, parseQuery, pathEntity } from '../parsing/named-values.js'
import { entityFields, flag, pageFields, time } from '../parsing/value-schemas.js'
import { Attachment, entityParams, page } from '../schemas.js'

const tags = ['Attachments']
const request = { params: idParams }
const onePage = answers({ 200: ['A page, newest first.', page(Attachment)] })
const theAttachment = answers({ 200: ['The attachment.', Attachment] })

const PageQuery = z.object(pageFields)
const EntityQuery = z.object({
  field: z.string().optional(),
  deleted: flag
    .optional()
    .openapi({ description: 'List the deleted attachments instead of the current ones.' }),
  sha256: z.string().optional(),
  filename: z.string().optional().openapi({ description: 'The exact name.' }),
  externalId: z.string().optional().openapi({ description: "The sender's own id." }),
  since: time.optional().openapi({ description: 'Created at or after this date (UTC) or RFC 3339 time.' }),
  ...pageFields,
})
const SearchQuery = EntityQuery.extend(entityFields)

async function list(call: Call, query: z.output<typeof SearchQuery>): Promise<Reply> {
  const entity = { entityType: parseEntityType(query.entityType), entityId: parseEntityId(query.entityId) }
  const filter: AttachmentFilter = {
    ...entity,
    field: parseField(query.field),
    sha256: parseDigests({ sha256: query.sha256 }).sha256,
    filename: optional(query.filename),
    externalId: parseExternalId(query.externalId),
    since: query.since,
    deleted: query.deleted,
    within: await listScope(call.principal, 'read', entity),
  }
  return json(await listAttachments(call.services.db, filter, pageOf(query)))
}

export const listOfEntity: Operation = {
  describe: {
    tags,
    operationId: 'listEntityAttachments',
    summary: "List an entity's current attachments",
    request: { params: entityParams, query: EntityQuery },
    responses: onePage,
  },
  handle(call) {
    const { type, id } = pathEntity(call)
    return list(call, { ...parseQuery(call, EntityQuery), entityType: type, entityId: id })
  },
}

async function restore(call: Call): Promise<Reply> {
  const row = await restoreAttachment(
    call.services,
    await attachmentFor(call, 'delete'),
    callerOf(call).cause,
  )
  const mayRead = await may(call.principal, 'read', entityOf(row))
  return json(mayRead ? presentAttachment(row) : { id: row.id, deletedAt: null })
}

function holdOperation(operationId: string, summary: string, change: typeof holdAttachment): Operation {
  return {
    describe: { tags, operationId, summary, request, responses: theAttachment },
    async handle(call) {
      const attachment = await attachmentFor(call, 'read')
      requireAdmin(call.principal, 'place or release a legal hold')
      return json(presentAttachment(await change(call.services, attachment, callerOf(call).cause)))
    },
  }
}

export const attachmentRoutes: Route[] = [
  {
    path: '/v1/attachments',
    operations: {
      GET: {
        describe: {
          tags,
          operationId: 'listAttachments',
          summary: 'Search current attachments across entities',
          request: { query: SearchQuery },
          responses: onePage,
        },
        handle: (call) => list(call, parseQuery(call, SearchQuery)),
      },
    },
  },
  {
    path: '/v1/attachments/{id}',
    operations: {
      GET: {
        describe: {
          tags,
          operationId: 'getAttachment',
          summary: 'Get an attachment',
          request,
          responses: theAttachment,
        },
        handle: async (call) => json(presentAttachment(await attachmentFor(call, 'read'))),
      },
      DELETE: {
        describe: {
          tags,
          operationId: 'deleteAttachment',
          summary: 'Delete an attachment; it can be restored until the purge',
          request,
          responses: answers({ 204: ['Deleted.'] }),
        },
        async handle(call) {
          await deleteAttachment(call.services, await attachmentFor(call, 'delete'), callerOf(call).cause)
          return { status: 204 }
        },
      },
    },
  },
  {
    path: '/v1/attachments/{id}/versions',
    operations: {
      GET: {
        describe: {
          tags,
          operationId: 'listVersions',
          summary: "List every version in the attachment's field",
          request: { ...request, query: PageQuery },
          responses: onePage,
        },
        async handle(call) {
          const wanted = pageOf(parseQuery(call, PageQuery))
          return json(await listVersions(call.services.db, await attachmentFor(call, 'read'), wanted))
        },
      },
    },
  },
  {
    path: '/v1/attachments/{id}/restore',
    operations: {
      POST: {
        describe: {
          tags,
          operationId: 'restoreAttachment',
          summary: 'Undo a delete',
          request,
          responses: answers({
            200: [
              'The attachment. A caller that may not read it gets only `id` and `deletedAt`.',
              z.union([Attachment, z.object({ id: z.uuid(), deletedAt: z.null() })]),
            ],
          }),
        },
        handle: restore,
      },
    },
  },
  {
    path: '/v1/attachments/{id}/hold',
    operations: {
      PUT: holdOperation('holdAttachment', 'Place a legal hold', holdAttachment),
      DELETE: holdOperation('releaseAttachment', 'Release a legal hold', releaseAttachment),
    },
  },
]
