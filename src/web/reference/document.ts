// As much of OpenAPI 3.1 as Affix's own document uses.

export interface Schema {
  $ref?: string
  type?: string | string[]
  format?: string
  description?: string
  properties?: Record<string, Schema>
  required?: string[]
  items?: Schema
  anyOf?: Schema[]
  enum?: unknown[]
  default?: unknown
  example?: unknown
  minimum?: number
  maximum?: number
}

export interface Parameter {
  name: string
  in: 'path' | 'query' | 'header'
  required?: boolean
  description?: string
  schema: Schema
}

export type Content = Record<string, { schema?: Schema }>

export interface Answer {
  description: string
  headers?: Record<string, { description?: string }>
  content?: Content
}

interface Described {
  operationId: string
  tags?: string[]
  summary?: string
  description?: string
  security?: unknown[]
  parameters?: Parameter[]
  requestBody?: { content: Content }
  responses: Record<string, Answer>
}

export interface Operation extends Described {
  method: string
  path: string
}

export interface ApiDocument {
  info: { title: string; version: string; description?: string }
  paths: Record<string, Record<string, Described>>
  components: { schemas: Record<string, Schema>; securitySchemes: { bearer: { description: string } } }
}

/** The operations that hold every word of `search`, by tag. */
export function groupOperations(document: ApiDocument, search: string): [string, Operation[]][] {
  const words = search.toLowerCase().split(/\s+/)
  const groups = new Map<string, Operation[]>()
  for (const [path, methods] of Object.entries(document.paths)) {
    for (const [method, described] of Object.entries(methods)) {
      const tag = described.tags?.[0] ?? 'Other'
      const text = `${method} ${path} ${tag} ${described.summary} ${described.operationId}`.toLowerCase()
      if (!words.every((word) => text.includes(word))) continue
      groups.set(tag, [...(groups.get(tag) ?? []), { ...described, method: method.toUpperCase(), path }])
    }
  }
  return [...groups]
}

/** The one value that a schema allows, or else its example. */
export function exampleOf(schema: Schema): unknown {
  return schema.enum?.length === 1 ? schema.enum[0] : schema.example
}

/** A body to start from: the required members, and those that have an example. */
export function sampleOf(schema: Schema): unknown {
  if (exampleOf(schema) !== undefined) return exampleOf(schema)
  if (schema.items) return schema.items.enum ?? []
  if (!schema.properties) return schema.type === 'integer' ? (schema.minimum ?? 0) : ''
  const members = Object.entries(schema.properties).filter(
    ([name, member]) => schema.required?.includes(name) || exampleOf(member) !== undefined,
  )
  return Object.fromEntries(members.map(([name, member]) => [name, sampleOf(member)]))
}
