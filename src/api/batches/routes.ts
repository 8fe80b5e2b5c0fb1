// These routes start, show and complete a batch: several files that are attached together or not at all.

import { z } from '@hono/zod-openapi'
import { requireAction } from '../../access/rules.js'
import type { BatchRow } from '../../db/tables.js'
import { AffixError } from '../../errors.js'
import { type Call, callerOf, json, type Reply } from '../../http/call.js'
import { batchFor, pathId } from '../../http/lookup.js'
import { location } from '../../http/request/address.js'
import { answers, idParams, jsonBody } from '../../http/routing/openapi.js'
import type { Route } from '../../http/routing/route.js'
import { parseField } from '../../input/description.js'
import { requireEntity } from '../../input/entity.js'
import { LIMITS } from '../../input/limits.js'
import { createBatch, presentBatch } from '../../uploads/batches/batch.js'
import { completeBatch } from '../../uploads/batches/close-batch.js'
import { shownToSender } from '../attachments/shown-to-sender.js'
import { parseBody } from '../parsing/named-values.js'
import { listOf, textOrNumber } from '../parsing/value-schemas.js'
import { Batch } from '../schemas.js'

const tags = ['Batches']
const request = { params: idParams }

const BatchBody = z.object({
  entityType: z.string().openapi({ example: 'deployment' }),
  entityId: textOrNumber,
  fields: listOf(z.string(), LIMITS.batchFields).openapi({ example: ['jar', 'manifest'] }),
})

function show(call: Call, batch: BatchRow): ReturnType<typeof presentBatch> {
  return presentBatch(call.services.db, batch, (row) => shownToSender(call, row))
}

async function start(call: Call): Promise<Reply> {
  await requireAction(call.principal, 'upload', null)
  const body = await parseBody(call, BatchBody)
  const entity = requireEntity(body.entityType, body.entityId)
  await requireAction(call.principal, 'upload', entity)
  const fields = [...new Set(body.fields.flatMap((field) => parseField(field) ?? []))]
  if (fields.length < body.fields.length) {
    throw new AffixError(
      'invalid_request',
      'fields holds an empty name, or one name twice. Name each field once.',
    )
  }
  const batch = await createBatch(call.services, entity, fields, callerOf(call))
  return json(await show(call, batch), 201, {
    Location: location(call, `/v1/batches/${batch.id}`),
  })
}

export const batchRoutes: Route[] = [
  {
    path: '/v1/batches',
    operations: {
      POST: {
        describe: {
          tags,
          operationId: 'startBatch',
          summary: 'Start a batch of files that attach together',
          request: { body: jsonBody(BatchBody) },
          responses: answers({ 201: ['The batch.', Batch, { Location: "The batch's URL." }] }),
        },
        handle: start,
      },
    },
  },
  {
    path: '/v1/batches/{id}',
    operations: {
      GET: {
        describe: {
          tags,
          operationId: 'getBatch',
          summary: 'Get a batch',
          request,
          responses: answers({ 200: ['The batch.', Batch] }),
        },
        handle: async (call) => json(await show(call, await batchFor(call, pathId(call), 'see'))),
      },
    },
  },
  {
    path: '/v1/batches/{id}/complete',
    operations: {
      POST: {
        describe: {
          tags,
          operationId: 'completeBatch',
          summary: "Attach all of the batch's files in one transaction",
          request,
          responses: answers({ 200: ['The completed batch, each time it is asked.', Batch] }),
        },
        async handle(call) {
          const batch = await batchFor(call, pathId(call), 'change')
          await parseBody(call, z.object({}))
          return json(await show(call, await completeBatch(call.services, batch, callerOf(call))))
        },
      },
    },
  },
]
