import { type RouteConfig, z } from '@hono/zod-openapi'
import { ERRORS } from '../../errors.js'

// The parts of /openapi.json that all routes share.

const Problem = z
  .object({
    type: z.string(),
    title: z.string(),
    status: z.int(),
    code: z.enum(Object.keys(ERRORS)),
    detail: z.string().openapi({ description: 'The cause, and how to mend it.' }),
    requestId: z.string().nullable(),
    offset: z.int().optional(),
    nextChunk: z.int().optional(),
    missing: z.array(z.string()).optional(),
    maxSize: z.int().optional(),
    retainedUntil: z.iso.datetime().optional(),
  })
  .openapi('Problem')

export const idParams = z.object({ id: z.string().openapi({ format: 'uuid' }) })
export const binary = z.string().openapi({ format: 'binary' })

type Responses = RouteConfig['responses']
type Answer = [description: string, body?: z.ZodType | null, headers?: Record<string, string>]

/** The listed answers, and a problem document for every other status. */
export function answers(listed: Record<number, Answer>): Responses {
  const responses: Responses = {
    default: { description: 'A problem.', content: { 'application/problem+json': { schema: Problem } } },
  }
  for (const [status, [description, schema, headers = {}]] of Object.entries(listed)) {
    const described = Object.entries(headers).map(([name, about]) => [
      name,
      { description: about, schema: { type: 'string' } },
    ])
    responses[status] = {
      description,
      ...(described.length > 0 && { headers: Object.fromEntries(described) }),
      ...(schema && { content: { [schema === binary ? '*/*' : 'application/json']: { schema } } }),
    }
  }
  return responses
}

export function jsonBody(schema: z.ZodType, required = true): NonNullable<RouteConfig['request']>['body'] {
  return { required, content: { 'application/json': { schema } } }
}

/** Optional request headers, by name and description. */
export function headersOf(described: Record<string, string>): z.ZodObject {
  const entries = Object.entries(described).map(([name, description]) => [
    name,
    z.string().optional().openapi({ description }),
  ])
  return z.object(Object.fromEntries(entries))
}
