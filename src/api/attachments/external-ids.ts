import { z } from '@hono/zod-openapi'
import { may, requireAction } from '../../access/rules.js'
import { presentAttachment } from '../../attachments/attachment.js'
import { type ExternalKey, findByExternalIds } from '../../attachments/external-id.js'
import { AffixError } from '../../errors.js'
import { type Call, json, type Reply } from '../../http/call.js'
import { answers, jsonBody } from '../../http/routing/openapi.js'
import type { Route } from '../../http/routing/route.js'
import { formatEntity, requireEntity } from '../../input/entity.js'
import { parseExternalId } from '../../input/external-origin.js'
import { LIMITS } from '../../input/limits.js'
import { parseBody, parseNamed } from '../parsing/named-values.js'
import { listOf, textOrNumber } from '../parsing/value-schemas.js'
import { Attachment } from '../schemas.js'

const Item = z.object({
  entityType: z.string().openapi({ example: 'invoice' }),
  entityId: textOrNumber.openapi({ example: '42' }),
  externalId: textOrNumber.openapi({ example: 'DOC-1001' }),
})
const bodyOf = <Of extends z.ZodType>(item: Of) => z.object({ items: listOf(item, LIMITS.lookupItems) })
/**
 * The body with its items unchecked. Each item is then read on its own, so that a refusal can say which one is wrong.
 */
const LooseBody = bodyOf(z.unknown())

function parseItem(item: unknown, index: number): ExternalKey {
  try {
    if (typeof item !== 'object' || item === null) throw new AffixError('invalid_request', 'It is no object.')
    const { entityType, entityId, externalId } = parseNamed(Item, Object.entries(item), 'JSON key')
    return { entity: requireEntity(entityType, entityId), externalId: parseExternalId(externalId) as string }
  } catch (error) {
    if (!(error instanceof AffixError)) throw error
    throw new AffixError(error.code, `items[${index}]: ${error.message}`, { members: { index } })
  }
}

async function lookUp(call: Call): Promise<Reply> {
  const { principal, services } = call
  await requireAction(principal, 'read', null)
  const keys = (await parseBody(call, LooseBody, LIMITS.lookupBytes)).items.map(parseItem)
  // An app's own `can` is asked once for each entity, and one at a time.
  const isReadable = new Map<string, boolean>()
  for (const { entity } of keys) {
    const name = formatEntity(entity)
    if (!isReadable.has(name)) isReadable.set(name, await may(principal, 'read', entity))
  }
  const allowed = keys.filter(({ entity }) => isReadable.get(formatEntity(entity)))
  const rows = await findByExternalIds(services.db, allowed)
  const found = new Map(allowed.map((key, index) => [key, rows[index]]))
  return json({
    items: keys.map((key) => found.get(key)).map((row) => (row ? presentAttachment(row) : null)),
  })
}

export const externalIdRoute: Route = {
  path: '/v1/external-ids/lookup',
  operations: {
    POST: {
      describe: {
        tags: ['Attachments'],
        operationId: 'lookUpExternalIds',
        summary: 'Find the attachments of up to 1,000 external ids',
        description: 'Replaced, deleted and purged attachments are found too. Nothing is changed.',
        request: { body: jsonBody(bodyOf(Item)) },
        responses: answers({
          200: [
            'One item for each that was asked, in order. It is null if there is none that the caller may read.',
            z.object({ items: z.array(z.union([Attachment, z.null()])) }),
          ],
        }),
      },
      handle: lookUp,
    },
  },
}
